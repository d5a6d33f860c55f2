"""A layer says why there is no derivative, unless the loss has one all the same."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy import linalg

import pymanopt_psd as psd

RNG = np.random.default_rng(0)
C, D, W = RNG.standard_normal((3, 6, 6))


def gradient(layer, weights, *values):
    return autograd.grad(lambda values: anp.sum(weights * layer(*values)))(values)


def projection(n, constraints=()):
    def cost(Y, A, *_):
        return anp.sum((Y @ Y.T - A) ** 2)

    return psd.Layer(cost, psd.PSDCone(n), constraints=constraints, convex=True)


def rotated(*eigenvalues):
    Q = np.linalg.qr(C[: len(eigenvalues), : len(eigenvalues)])[0]
    return Q * eigenvalues @ Q.T


@pytest.mark.parametrize("matrix", [rotated(1, 1, 2), np.eye(3), np.zeros((3, 3))])
def test_a_repeated_least_eigenvalue(matrix):
    layer = psd.Layer(psd.LinearCost, psd.Spectahedron(3))
    with pytest.raises(psd.NotDifferentiable, match="not unique"):
        gradient(layer, W[:3, :3], matrix)


def test_separate_graphs_have_a_derivative_unless_the_loss_joins_them():
    whole, part = (psd.Layer(psd.LinearCost, psd.Elliptope(n)) for n in (13, 6))
    (found,) = gradient(whole, linalg.block_diag(W, W, 1), linalg.block_diag(C, D, 0))
    np.testing.assert_allclose(found[:6, :6], gradient(part, W, C)[0], atol=1e-7)
    np.testing.assert_allclose(found[6:-1, 6:-1], gradient(part, W, D)[0], atol=1e-7)
    assert not found[:6, 6:].any()  # The loss is even in these entries.
    with pytest.raises(psd.NotDifferentiable, match="not unique"):
        gradient(whole, np.eye(13, k=7), linalg.block_diag(C, D, 0))


@pytest.mark.parametrize("eigenvalues", [(2, 0, -1), (2, 1, 0), (0, -1, -1)])
def test_a_rank_that_changes(eigenvalues):
    with pytest.raises(psd.NotDifferentiable, match="rank"):
        gradient(projection(3), W[:3, :3], rotated(*eigenvalues))


@pytest.mark.parametrize("small", [1e-3, 1e-5, 1e-7, -1e-7, -1e-5, -1e-3])
def test_a_rank_that_nearly_changes(small):
    """The trace of the projection is the sum of the positive eigenvalues."""
    (found,) = gradient(projection(3), np.eye(3), rotated(2, small, -1))
    np.testing.assert_allclose(found, rotated(1, small > 0, 0), atol=1e-5)


def test_an_optimum_of_zero():
    assert not gradient(projection(3), W[:3, :3], rotated(-1, -2, -3))[0].any()


def test_an_inequality_that_just_touches():
    A = rotated(3, 2, 1)
    layer = projection(3, [psd.EntryConstraint(0, 1, upper=A[0, 1])])
    with pytest.raises(psd.NotDifferentiable, match="multiplier of zero"):
        gradient(layer, W[:3, :3], A)
    np.testing.assert_allclose(gradient(layer, np.eye(3), A)[0], np.eye(3), atol=1e-7)


def test_two_bounds_that_coincide():
    floors = psd.FunctionConstraint(lambda Y, A, b: Y[0] @ Y[1] - b, lower=0)
    layer, corner = projection(2, [floors]), np.eye(2, k=1)
    with pytest.raises(psd.NotDifferentiable, match="dependent"):
        gradient(layer, corner, np.eye(2), np.array([0.5, 0.5]))
    found = gradient(layer, corner, np.eye(2), np.array([0.5, 0.4]))[1]
    np.testing.assert_allclose(found, [1, 0], atol=1e-8)


def test_a_face_that_moves():
    face = psd.FunctionConstraint(lambda Y, C, a: anp.sum((a @ Y) ** 2), equals=0)
    layer = psd.Layer(psd.LinearCost, psd.Elliptope(6), constraints=[face])
    with pytest.raises(psd.NotDifferentiable, match="no finite multiplier"):
        gradient(layer, W, C, np.ones(6))


@pytest.mark.parametrize(
    ("manifold", "options", "status"),
    [
        (psd.PSDCone(6), {}, "UNBOUNDED"),
        (
            psd.Elliptope(6),
            {"constraints": psd.EntryConstraint(0, 1, lower=2)},
            "INFEASIBLE",
        ),
        (psd.Elliptope(6), {"max_iterations": 0}, "MAX_ITERATIONS"),
        (psd.Elliptope(6), {"max_rank": 1}, "MAX_RANK"),
    ],
)
def test_a_solve_that_fails(manifold, options, status):
    layer = psd.Layer(psd.LinearCost, manifold, **options)
    with pytest.raises(psd.NotDifferentiable, match=status):
        layer(C)
    assert layer.result.status.name == status


def test_nonsmooth_parts():
    ball = psd.NormConstraint(lambda Y: Y[0] @ Y.T, 2, upper=1)
    for extra in {"nonsmooth": [psd.Norm(lambda Y: Y @ Y.T, 1)]}, {"constraints": ball}:
        with pytest.raises(psd.NotDifferentiable, match="nonsmooth"):
            psd.Layer(psd.LinearCost, psd.Elliptope(6), **extra)


def test_a_factor_gives_only_what_x_determines():
    layer = psd.Layer(psd.LinearCost, psd.Elliptope(6), columns=6)
    with pytest.raises(psd.NotDifferentiable, match="rotated"):
        gradient(layer, W, C)
    with pytest.raises(ValueError, match="needs 2 columns"):
        psd.Layer(psd.LinearCost, psd.Elliptope(3), columns=1)(np.ones((3, 3)))


def test_autograd_gets_no_second_derivative_and_no_hidden_parameter():
    layer = psd.Layer(psd.LinearCost, psd.Elliptope(6))
    with pytest.raises(psd.NotDifferentiable, match="first derivatives only"):
        autograd.grad(autograd.grad(lambda t: layer(C + t * D)[0, 1]))(0.0)

    def hidden(t):
        return psd.Layer(lambda Y: anp.sum(Y * (t * C @ Y)), psd.Elliptope(6))()[0, 1]

    with pytest.raises(psd.NotDifferentiable, match="not among the layer's arguments"):
        autograd.grad(hidden)(1.0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((), TypeError, "one parameter"),
        ((C, C), TypeError, "one parameter"),
        (({"C": C},), TypeError, "collection"),
        ((C[:5, :5],), ValueError, "shape"),
        ((C * np.nan,), ValueError, "parameter 0 has NaN"),
    ],
)
def test_bad_parameters(arguments, error, message):
    with pytest.raises(error, match=message):
        psd.Layer(psd.LinearCost, psd.Elliptope(6))(*arguments)


def test_a_tie_that_the_parameter_breaks_though_the_loss_is_level():
    layer = psd.Layer(psd.LinearCost, psd.Spectahedron(3))
    with pytest.raises(psd.NotDifferentiable, match="jump"):
        gradient(layer, np.eye(3, k=2), np.diag([0.0, 0, 1]))


def test_a_large_constant_in_the_loss_hides_no_tie():
    layer, weights = psd.Layer(psd.LinearCost, psd.Elliptope(5)), 1e7 * np.eye(5)
    with pytest.raises(psd.NotDifferentiable, match="not unique"):
        gradient(layer, weights + np.eye(5, k=4), np.ones((5, 5)))


@pytest.mark.parametrize("shift", [0, 1e-10, 1e-6])
def test_a_fit_that_is_all_but_exact(shift):
    layer = psd.Layer(
        lambda Y, A: anp.sum((Y @ Y.T - A) ** 2), psd.Elliptope(6), convex=True
    )
    (found,) = gradient(layer, W, np.corrcoef(np.hstack([C, D])) + shift * np.eye(6))
    np.testing.assert_allclose(found, (W + W.T) / 2 * (1 - np.eye(6)), atol=1e-7)


def test_a_function_that_changes_before_the_backward_pass():
    weights = [1.0]
    layer = psd.Layer(
        lambda Y, A: anp.sum((Y @ Y.T - weights[0] * A) ** 2),
        psd.Elliptope(6),
        convex=True,
    )
    pull, _ = autograd.make_vjp(layer)(C)
    weights[0] = 1.5
    with pytest.raises(psd.NotDifferentiable, match="changed since"):
        pull(W)


def test_no_parameter_is_ignored():
    def cost(Y, A=D):
        return anp.sum(Y * (A @ Y))

    expected = psd.Layer(psd.LinearCost, psd.Elliptope(6))(C)
    np.testing.assert_allclose(
        psd.Layer(cost, psd.Elliptope(6))(C), expected, atol=1e-9
    )
    with pytest.raises(TypeError, match="class LinearCost"):
        psd.Layer(psd.LinearCost(D), psd.Elliptope(6))(C)
    floor = psd.FunctionConstraint(lambda Y, b=0.5: Y[0] @ Y[1] - b, lower=0)
    with pytest.raises(TypeError, match="defaults"):
        psd.Layer(cost, psd.Elliptope(6), constraints=[floor])(C)
