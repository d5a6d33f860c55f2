"""The manifold is found among the constraints, and the multipliers keep their order."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.programs.entries import Entries
from pymanopt_psd.programs.program import Program

INF = np.inf
EDGE = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
E0, E1, E2 = (np.diag(row) for row in np.eye(3))
EYE = np.eye(3)

# Each constraint is (A, lower, upper). Then come those that the manifold enforces.
CASES = {
    "diagonal": ([(-2 * E2, -6, -6), (E0, 1, 1), (5 * E1, 2, 2)], [0, 1, 2]),
    "diagonal and more": (
        [(EDGE, 0.5, INF), (EYE, 3, 3), (E1, 1, 1), (E2, 1, 1), (E0, 1, 1)],
        [2, 3, 4],
    ),
    "trace": ([(0 * EYE, 0, 0), (-3 * EYE, -6, -6), (EDGE, -INF, INF)], [1]),
    "trace and an entry": ([(E0, 1, 1), (EYE, 4, 4)], [1]),
    "groups": ([(E1, 2, 2), (2 * (E0 + E2), 1, 1)], [0, 1]),
    "tightest limit": ([(EYE, -INF, 9), (-2 * EYE, -4, INF)], [1]),
    "limited entries": ([(E0, -INF, 1), (E1 + 3 * E2, -INF, 2)], []),
    "implied trace": ([(EYE + EDGE, 2, 2), (EDGE, 0.5, 0.5)], []),
}


def program_of(constraints, dtype=float):
    matrices, lower, upper = (
        np.array(part, float) for part in zip(*constraints, strict=True)
    )
    given = [sparse.coo_array(A, dtype=dtype) for A in matrices]
    entries, stacked = Entries.of_matrices(
        np.array([3]), sparse.vstack([A.reshape(1, 9) for A in given])
    )
    return Program(entries, stacked, lower, upper), matrices, lower, upper


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("case", CASES)
def test_the_multipliers_prove_the_value(case, dtype):
    constraints, held = CASES[case]
    program, matrices, lower, upper = program_of(constraints, dtype)
    assert_array_equal(program.held, held)
    assert program.manifold.dtype is dtype
    C = np.array([[-1, 2, 1], [2, 0, -3], [1, -3, 1]])
    result = program.solve(psd.LinearCost(C), seed=0)
    assert result.status is psd.Status.OPTIMAL
    values = np.tensordot(matrices, result.point @ result.point.conj().T).real
    assert (lower - 1e-4 <= values).all() and (values <= upper + 1e-4).all()
    y = program.multipliers(result)
    assert np.linalg.eigvalsh(C - np.tensordot(y, matrices, 1))[0] > -1e-4
    active = np.where(y > 0, lower, upper)[y != 0]
    assert y[y != 0] @ active == pytest.approx(result.cost, rel=1e-4)


@pytest.mark.parametrize("case", ["diagonal", "trace", "groups"])
def test_a_manifold_alone_has_no_extra_constraints(case):
    assert program_of(CASES[case][0])[0].constraints == []


@pytest.mark.parametrize(
    "constraints",
    [[(E0, 1, 1), (E1, 1, 1)], [(EYE, 1, INF)], [(EYE - 2 * E0, 1, 1)], [(EDGE, 1, 1)]],
)
def test_an_unbounded_trace_is_not_taken_for_a_bounded_one(constraints):
    program = program_of(constraints)[0]
    result = program.solve(psd.LinearCost(-EYE), seed=0)
    assert result.status is psd.Status.UNBOUNDED
