"""Single precision and switched-off derivatives are named as the cause."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest

import pymanopt_psd as psd

MANIFOLD = psd.Elliptope(6, 2)
TARGET = np.cos(np.outer(range(6), range(6)))
BACKENDS = ["autograd", "jax", "pytorch"]


def library(backend):
    """Its decorator, what makes one of its arrays, and its cast to a named type."""
    if backend == "pytorch":
        torch = pytest.importorskip("torch")
        tools = torch.tensor, lambda x, name: x.to(getattr(torch, name))
    else:
        pytest.importorskip(backend)
        tools = np.asarray, lambda x, name: x.astype(name)
    return getattr(pymanopt.function, backend)(MANIFOLD), *tools


def solve(cost, **options):
    return psd.minimize(cost, MANIFOLD, convex=True, seed=0, **options)


@pytest.mark.parametrize(
    "place", ["cost", "small part", "matrix", "constraint", "term"]
)
@pytest.mark.parametrize("backend", BACKENDS)
def test_float32_inside_a_function_is_named(backend, place):
    decorate, _, cast = library(backend)

    def coarse(x):
        return cast(cast(x, "float32"), "float64")

    trace = psd.LinearCost(np.eye(6))
    entry = decorate(lambda Y: coarse(Y @ Y.T)[0, 1])
    arguments = {
        "cost": {"cost": decorate(lambda Y: (coarse(Y @ Y.T) ** 2).sum())},
        "small part": {
            "cost": decorate(lambda Y: (Y**2 + 1e-3 * coarse(Y) ** 2).sum())
        },
        "matrix": {"cost": psd.MatrixCost(decorate(lambda X: (coarse(X) ** 2).sum()))},
        "constraint": {
            "cost": trace,
            "constraints": [psd.FunctionConstraint(entry, equals=0.5)],
        },
        "term": {"cost": trace, "nonsmooth": [psd.Norm(entry, 1)]},
    }
    with pytest.raises(ValueError, match="computes in float32"):
        solve(**arguments[place])


@pytest.mark.parametrize("backend", BACKENDS)
def test_data_in_float32_are_exact_numbers(backend):
    decorate, array, _ = library(backend)
    single = TARGET.astype(np.float32)
    found = solve(decorate(lambda Y: ((Y @ Y.T) * array(single)).sum()))
    assert found.cost == pytest.approx(solve(psd.LinearCost(single)).cost, rel=2e-6)


@pytest.mark.parametrize("coarse_value", [True, False])
def test_float32_is_named_where_the_gradient_is_written_by_hand(coarse_value):
    def misfit(Y, is_coarse):
        return (Y @ Y.T).astype(np.float32 if is_coarse else float) - TARGET

    def gradient(Y):
        return (4 * misfit(Y, True) @ Y).astype(float if coarse_value else np.float32)

    with pytest.raises(ValueError, match="float32"):
        solve(lambda Y: np.sum(misfit(Y, coarse_value) ** 2), gradient=gradient)


def test_another_mistake_is_not_put_down_to_precision():
    with pytest.raises(ValueError, match="not a function of X"):
        solve(lambda Y: anp.sum(anp.abs(Y)))


def test_pytorch_solves_inside_inference_mode():
    decorate, array, _ = library("pytorch")
    torch, target = pytest.importorskip("torch"), array(TARGET)
    cost = decorate(lambda Y: ((Y @ Y.T - target) ** 2).sum())
    bound = psd.FunctionConstraint(decorate(lambda Y: Y[0] @ Y[1]), equals=0.5)
    expected = solve(cost, constraints=[bound])
    with torch.inference_mode():
        found = solve(cost, constraints=[bound])
    assert found.status is psd.Status.OPTIMAL
    assert found.cost == pytest.approx(expected.cost, rel=1e-5)
    assert "finite differences" not in found.certificate.method


@pytest.mark.parametrize("place", ["cost", "constraint"])
@pytest.mark.parametrize("fault", ["inference_mode", "no_grad", "data"])
def test_pytorch_without_derivatives_names_the_mode(fault, place):
    decorate, array, _ = library("pytorch")
    torch = pytest.importorskip("torch")
    with torch.inference_mode(fault == "data"):
        weights = array(TARGET)

    def function(Y):
        with getattr(torch, fault, torch.enable_grad)():
            return (weights * (Y @ Y.T)).sum()

    bound = psd.FunctionConstraint(decorate(function), upper=1)
    with pytest.raises(RuntimeError, match=r"torch\.inference_mode"):
        if place == "cost":
            solve(decorate(function))
        else:
            solve(psd.LinearCost(TARGET), constraints=[bound])
