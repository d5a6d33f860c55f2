"""Pymanopt's own manifolds are solved as they are, and give points in their layout."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt import manifolds

import pymanopt_psd as psd

N = 7
TARGET = np.corrcoef(np.random.default_rng(0).standard_normal((N, 4))) * 1.3 - 0.2
PAIRS = {
    "Oblique": (manifolds.Oblique(2, N), psd.Elliptope(N)),
    "Sphere": (manifolds.Sphere(N, 2), psd.Spectahedron(N)),
    "PSDFixedRank": (manifolds.PSDFixedRank(N, 2), psd.PSDCone(N)),
    "PSDFixedRankComplex": (manifolds.PSDFixedRankComplex(N, 2), psd.ComplexPSDCone(N)),
}


def distance(Y):
    return anp.sum(anp.abs(Y @ anp.conj(Y).T - TARGET) ** 2)


def gradient(Y):
    return 4 * (Y @ Y.conj().T - TARGET) @ Y


def hessian(Y, Z):
    change = Y @ Z.conj().T + Z @ Y.conj().T
    return 4 * (change @ Y + (Y @ Y.conj().T - TARGET) @ Z)


@pytest.mark.parametrize("derivatives", ["autograd", "euclidean", "riemannian"])
@pytest.mark.parametrize("name", PAIRS)
def test_a_problem_is_solved_in_its_own_layout(name, derivatives):
    manifold, ours = PAIRS[name]
    turn = np.transpose if name == "Oblique" else lambda Y: Y
    backend = "autograd" if derivatives == "autograd" else "numpy"
    decorate, shapes = getattr(pymanopt.function, backend)(manifold), set()

    def precondition(point, vector):
        shapes.add(len(turn(vector)))
        return 2 * vector

    def projected(V):
        return manifold.euclidean_to_riemannian_gradient(V, turn(gradient(turn(V))))

    given = {
        "autograd": {},
        "riemannian": {"riemannian_gradient": decorate(projected)},
        "euclidean": {
            "euclidean_gradient": decorate(lambda V: turn(gradient(turn(V)))),
            "euclidean_hessian": decorate(lambda V, Z: turn(hessian(turn(V), turn(Z)))),
        },
    }[derivatives]
    cost = decorate(lambda V: distance(V.T if name == "Oblique" else V))
    problem = pymanopt.Problem(manifold, cost, preconditioner=precondition, **given)
    driver = psd.RankEscalation(convex=True, seed=0, log_verbosity=1)
    result = driver.run(problem)
    expected = psd.minimize(distance, ours, convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL and shapes == {N}
    assert result.cost == pytest.approx(expected.cost, rel=1e-5)
    assert problem.cost(result.point) == pytest.approx(result.cost)
    assert {len(turn(V)) for V in result.log["iterations"]["point"]} == {N}
    assert driver.run(problem, initial_point=result.point).iterations <= 1


@pytest.mark.parametrize(
    ("manifold", "message"),
    [
        (manifolds.Sphere(N), r"Use Sphere\(7, 1\)"),
        (manifolds.Stiefel(N, 2), "cannot be Stiefel. Try BlockElliptope"),
        (manifolds.Product([psd.PSDCone(2), manifolds.Euclidean(3)]), "factor 1 of"),
    ],
)
def test_another_manifold_gets_advice(manifold, message):
    with pytest.raises(TypeError, match=message):
        psd.minimize(lambda *Y: 0.0, manifold)


def test_a_start_in_the_wrong_layout_is_named():
    with pytest.raises(ValueError, match=r"must have shape \(k, 7\)"):
        psd.minimize(
            psd.LinearCost(TARGET), manifolds.Oblique(2, N), initial_point=np.eye(N, 2)
        )
