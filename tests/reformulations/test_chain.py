"""Reformulations combine, and no mistake in one can give a false answer."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from problems import cvxpy_minimum, hermitian, unitary
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd import _memory
from pymanopt_psd.costs.base import Traits
from pymanopt_psd.costs.wrapper import TRAITS, Wrapper
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.spectahedron import with_trace
from pymanopt_psd.reformulations.base import Reformulation, substituted
from pymanopt_psd.solver import solve

N = 6
C = hermitian(np.random.default_rng(0), N)
ROW = psd.EntryConstraint(0, 1, equals=0.1)


@pytest.mark.parametrize(
    ("condition", "face"), [(1e2, False), (1e8, False), (1e2, True), (1e5, True)]
)
def test_a_badly_conditioned_set_with_an_extra_constraint(condition, face):
    """The oracle gets the same problem in the variables that it was made in."""
    n, rng = 20, np.random.default_rng(1)
    Q = unitary(rng, n)
    root = Q * np.geomspace(1, condition**0.5, n) @ Q.T
    G, A, f = hermitian(rng, n), hermitian(rng, n), rng.standard_normal(n)
    row = np.outer(root @ f, root @ f) if face else root @ A @ root
    result = psd.minimize(
        psd.LinearCost(root @ G @ root),
        psd.ConstrainedPSD(root @ root, 1),
        constraints=psd.LinearConstraint(row, equals=0),
        seed=0,
        max_iterations=200,
    )
    if face:
        V = scipy.linalg.null_space(f[None])
        least = np.linalg.eigvalsh(V.T @ G @ V)[0]
    else:
        least = cvxpy_minimum(
            n,
            lambda X: (G @ X).trace(),
            lambda X: [X.trace() == 1, (A @ X).trace() == 0],
        )
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(least, rel=1e-5)
    assert result.lower_bound <= least + 1e-7 * abs(least)


def another_cost(problem):
    return Reformulation(replace(problem, cost=psd.LinearCost(C + np.eye(N, k=2))))


def a_lower_cost(problem):
    return Reformulation(replace(problem, cost=psd.LinearCost(C - np.eye(N))))


def other_bounds(problem):
    blocks = [
        replace(b, lower=-b.lower, upper=-b.upper) for b in problem.constraints.blocks
    ]
    return Reformulation(
        replace(problem, constraints=type(problem.constraints)(blocks))
    )


def impossible_bounds(problem):
    blocks = [
        replace(b, lower=b.lower + 9, upper=b.upper + 9)
        for b in problem.constraints.blocks
    ]
    return Reformulation(
        replace(problem, constraints=type(problem.constraints)(blocks))
    )


def a_smaller_trace(problem):
    return Reformulation(
        replace(problem, manifold=with_trace(problem.manifold, N, 0.5))
    )


def a_singular_basis(problem):
    T = sparse.diags_array(1.0 * (np.arange(N) < N - 2), format="csr")
    basis = Basis(T, T)
    return Reformulation(substituted(problem, basis, problem.manifold), basis)


def a_wrong_basis(problem):
    T = unitary(np.random.default_rng(0), N)
    return Reformulation(problem, Basis(T, T))


@pytest.mark.parametrize(
    "mistake",
    [
        another_cost,
        a_lower_cost,
        other_bounds,
        impossible_bounds,
        a_smaller_trace,
        a_singular_basis,
        a_wrong_basis,
    ],
)
def test_a_mistake_in_a_reformulation_gives_no_false_answer(mistake, monkeypatch):
    least = cvxpy_minimum(
        N, lambda X: (C @ X).trace(), lambda X: [X.trace() == 1, X[0, 1] == 0.1]
    )
    monkeypatch.setattr(solve, "STEPS", [mistake])
    result = psd.minimize(
        psd.LinearCost(C),
        psd.Spectahedron(N),
        constraints=ROW,
        seed=0,
        max_iterations=60,
    )
    X = result.point @ result.point.T
    assert result.cost == pytest.approx(np.sum(C * X))
    assert result.violation >= abs(X[0, 1] - 0.1)
    assert result.lower_bound is None or result.lower_bound <= least + 1e-7
    assert not result.status.solved and result.status is not psd.Status.INFEASIBLE


def test_a_wrapper_inherits_every_trait_that_it_does_not_set():
    class Same(Wrapper):
        def at(self, point):
            return self.cost.at(point)

    inner = psd.MatrixCost(np.sum)
    for name in TRAITS:
        setattr(inner, name, object())
    outer = Same(Same(inner), floor=Traits.floor)
    changed = [
        name for name in TRAITS if getattr(outer, name) is not getattr(inner, name)
    ]
    assert changed == ["floor"] and "negligible" in TRAITS


@pytest.mark.parametrize("manifold", [psd.PSDCone(10**7), psd.Spectahedron(10**7)])
def test_memory_is_guarded_before_the_constraints_are_read(manifold, monkeypatch):
    def never(Y):
        pytest.fail("the constraint was evaluated")

    monkeypatch.setattr(_memory, "_installed_memory", lambda: 12 * 10**9)
    with pytest.raises(MemoryError, match="needs about 15.4 GB"):
        psd.minimize(
            never, manifold, constraints=psd.FunctionConstraint(never, equals=1)
        )


def test_the_rank_grows_only_as_far_as_memory_allows(monkeypatch):
    n = 1200
    monkeypatch.setattr(_memory, "_installed_memory", lambda: 3 * 80 * n)
    links = sparse.random_array((n, n), density=0.01, random_state=0)
    result = psd.minimize(
        psd.LinearCost(links), psd.Elliptope(n), seed=0, tolerance=1e-2, max_rank=9
    )
    assert result.status is psd.Status.MAX_RANK and result.rank == 3
