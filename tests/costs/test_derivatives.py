"""Both derivatives of each function that a cost may use, against finite differences."""

import itertools

import autograd
import autograd.numpy as anp
import autograd.scipy.linalg as sla
import numpy as np
import pytest
import scipy
from problems import gaussian, hermitian
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd
from pymanopt_psd.costs.functions import AutogradCost
from pymanopt_psd.costs.tracing import Trace

la = anp.linalg
RNG = np.random.default_rng(0)
REAL, COMPLEX = gaussian(RNG, (3, 3)), gaussian(RNG, (3, 3), complex)
MASK, EYE = REAL > 0, np.eye(3)
NUMPY_2 = hasattr(np.linalg, "svdvals")
FIELDS = pytest.mark.parametrize("dtype", [float, complex])
STACKS = pytest.mark.parametrize("stack", [(), (2,), (3,)], ids=str)


def adjoint(A):
    return anp.conj(anp.swapaxes(A, -1, -2))


def positive(A):
    return A @ adjoint(A) + np.eye(A.shape[-2])


def lopsided(A):
    """Not Hermitian, but either triangle is that of a positive definite matrix."""
    return A + 9 * np.eye(A.shape[-1])


def spectral(w, V):
    return (V * anp.sin(w)[..., None, :]) @ adjoint(V)


def polar(U, s, Vh):
    return (U * anp.sin(s)[..., None, :]) @ Vh


def compare(cost, A, Z):
    """The traced value, gradient and Hessian, against values of the plain cost."""

    def slope(f, h=1e-4):
        return (8 * (f(h) - f(-h)) - f(2 * h) + f(-2 * h)) / (12 * h)

    here = Trace(cost, A, True, of_matrix=True)
    assert here.value == pytest.approx(cost(A), rel=1e-12)
    assert here.gradient.shape == A.shape
    wanted = slope(lambda t: cost(A + t * Z))
    change = slope(lambda t: Trace(cost, A + t * Z, False, of_matrix=True).gradient)
    allowed = 1e-6 * abs(change).max() + 1e-8
    found = np.vdot(here.gradient, Z).real
    assert found == pytest.approx(wanted, rel=1e-6, abs=allowed / 10)
    np.testing.assert_allclose(here.hessian(Z), change, atol=allowed, equal_nan=False)


def check(function, shape, dtype):
    """The output is used in three ways, each of which has exposed a wrong rule."""
    rng = np.random.default_rng(1)
    A, Z = gaussian(rng, (2, *shape), dtype)
    fitted = function(A)
    target = gaussian(rng, (2, *np.shape(fitted)), complex)
    for misfit in (
        lambda F: F - target[0],
        lambda F: anp.where(target.real > 0, F, target) + 1j,  # Broadcast, and complex.
        lambda F: F - fitted,  # The cotangent is zero, but its derivative is not.
    ):
        compare(lambda A, m=misfit: anp.sum(anp.abs(m(function(A))) ** 2), A, Z)


def cases(table):
    return pytest.mark.parametrize("function", table.values(), ids=table)


SQUARE = {
    "cholesky": lambda A: la.cholesky(positive(A)),
    "cholesky of a triangle": lambda A: la.cholesky(lopsided(A)),
    "det": la.det,
    "slogdet": lambda A: la.slogdet(A)[1],
    "slogdet sign": lambda A: la.slogdet(A)[0],
    "slogdet both": lambda A: la.slogdet(A)[0] * la.slogdet(A)[-1],
    "slogdet joined": lambda A: anp.stack(la.slogdet(A)[:] + ()),
    "inv": la.inv,
    "pinv hermitian": lambda A: la.pinv(lopsided(A), hermitian=True),
    "eigh": lambda A: spectral(*la.eigh(A)),
    "eigh upper": lambda A: spectral(*la.eigh(A, UPLO="U")),
    "eigh lower case": lambda A: spectral(*la.eigh(A, "l")),
    "eigh values": lambda A: la.eigh(A)[0],
    "eigh vectors": lambda A: anp.abs(la.eigh(A)[1]) ** 2,
    "eigvalsh": la.eigvalsh,
    "eigvalsh upper": lambda A: la.eigvalsh(A, UPLO="U"),
    "eig values": lambda A: anp.sum(anp.exp(la.eig(A)[0]), axis=-1),
    "eig": lambda A: spectral(*la.eig(A)),
    "eigvals": lambda A: anp.sum(anp.exp(la.eigvals(A)), axis=-1),
    "svd full": lambda A: polar(*la.svd(A)),
    "svd hermitian": lambda A: polar(*la.svd(A, hermitian=True)),
    "svd hermitian values": lambda A: la.svd(A, compute_uv=False, hermitian=True),
    "solve": lambda A: la.solve(lopsided(A), A**2),
    "solve for a constant": lambda A: la.solve(A, COMPLEX + np.zeros(A.shape)),
    "solve by a constant": lambda A: la.solve(COMPLEX, A),
    "solve by a stack": lambda A: la.solve(np.stack([REAL, EYE])[:, None], A[None]),
    "diagonal": lambda A: anp.diagonal(A, axis1=-1, axis2=-2),
    "trace": lambda A: anp.trace(A, axis1=-2, axis2=-1),
}
RECTANGULAR = {
    "pinv": la.pinv,
    "pinv of low rank": lambda A: la.pinv(A[..., :2] @ adjoint(A[..., :2]), rcond=1e-9),
    "svd": lambda A: polar(*la.svd(A, full_matrices=False)),
    "svd left": lambda A: spectral(*la.svd(A, False)[1::-1]),
    "svd right": lambda A: anp.abs(la.svd(A, False)[2]) ** 2,
    "svd values": lambda A: la.svd(A, compute_uv=False),
    "svd values of the full": lambda A: la.svd(A)[1],
}
if NUMPY_2:
    SQUARE["cholesky upper"] = lambda A: la.cholesky(lopsided(A), upper=True)
    SQUARE["solve for a vector"] = lambda A: la.solve(lopsided(A), anp.ravel(A)[:3])
    RECTANGULAR["svdvals"] = la.svdvals
else:
    SQUARE["solve for vectors"] = lambda A: la.solve(lopsided(A), A[..., 0])


@FIELDS
@STACKS
@cases(SQUARE)
def test_functions_of_square_matrices(function, stack, dtype):
    check(function, (*stack, 3, 3), dtype)


@FIELDS
@pytest.mark.parametrize("shape", [(3, 3), (4, 3), (3, 4), (2, 4, 3)], ids=str)
@cases(RECTANGULAR)
def test_functions_of_any_matrices(function, shape, dtype):
    check(function, shape, dtype)


@FIELDS
@pytest.mark.parametrize("order", [None, 0, 0.5, 1, 1.5, 2, 3, -1, np.inf, -np.inf])
def test_vector_norms(order, dtype):
    check(lambda x: la.norm(x, order), (4,), dtype)
    for axis, keep in [(0, False), (-1, True), ((1,), False)]:
        options = {"ord": order, "axis": axis, "keepdims": keep}
        check(lambda x, o=options: la.norm(x, **o), (3, 3), dtype)


@FIELDS
@pytest.mark.parametrize("order", [None, "fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf])
def test_matrix_norms(order, dtype):
    check(lambda x: la.norm(x, order), (4, 3), dtype)
    for axis, keep in [((-2, -1), False), ((2, 0), False), ((0, 1), True)]:
        check(lambda x, a=axis, k=keep: la.norm(x, order, a, k), (3, 3, 3), dtype)


SCIPY = {
    "sqrtm": lambda A: sla.sqrtm(positive(A)),
    "sqrtm not Hermitian": lambda A: sla.sqrtm(lopsided(A)),
    "sylvester": lambda A: sla.solve_sylvester(lopsided(A), A**2, anp.sin(A)),
    "sylvester b": lambda A: sla.solve_sylvester(lopsided(COMPLEX), A + 0j, COMPLEX),
    "sylvester q": lambda A: sla.solve_sylvester(lopsided(COMPLEX), COMPLEX, A),
    "banded": lambda A: sla.solve_banded((1, 1), A + 9 * EYE[:, 1:2], A**2),
    "banded upper": lambda A: sla.solve_banded((0, 2), A + 9 * EYE[:, 2:], COMPLEX[0]),
    "banded lower": lambda A: sla.solve_banded((1, 0), COMPLEX[:2], A),
}
SCIPY_STACKS = np.lib.NumpyVersion(scipy.__version__) >= "1.16.0"


@FIELDS
@cases(SCIPY)
def test_functions_of_scipy(function, dtype):
    check(function, (3, 3), dtype)
    if SCIPY_STACKS:
        check(function, (2, 3, 3), dtype)


@FIELDS
@pytest.mark.parametrize("trans", [0, "T", 2])
@pytest.mark.parametrize(
    ("lower", "unit"), [*itertools.product([False, True], repeat=2)]
)
def test_triangular_systems(trans, lower, unit, dtype):
    def solve(a, b):
        return sla.solve_triangular(a, b, trans, lower=lower, unit_diagonal=unit)

    check(lambda A: solve(lopsided(A), A**2), (3, 3), dtype)
    check(lambda A: solve(lopsided(A), COMPLEX[0]), (2,) * SCIPY_STACKS + (3, 3), dtype)
    check(lambda b: solve(COMPLEX, b), (3,), dtype)


ARRAYS = {
    "power": lambda A: A**2 + A**3.0 + A ** np.array(8) + A**9 + A**1 + A**0,
    "power by an array": lambda A: A[0] ** np.array([[2], [3]]),
    "power by a complex number": lambda A: A ** (2 + 0j),
    "power by itself": lambda A: (1 + anp.abs(A)) ** A,
    "modulus": lambda A: anp.abs(A) ** 2 + anp.square(anp.absolute(A)) + abs(A) ** 3,
    "modulus by an array": lambda A: anp.abs(A[0]) ** np.full((2, 1), 2),
    "modulus among complex": lambda A: anp.concatenate([anp.abs(A), COMPLEX]),
    "real among complex": lambda A: anp.array([anp.sin(anp.real(A)), 1j * A]),
    "sum": lambda A: anp.sum(A) + anp.sum(A, -1) + A.sum(axis=0, keepdims=True),
    "sum of no axes": lambda A: anp.sum(A, axis=()),
    "sum of a scalar": lambda A: anp.sum(A[0, 0]),
    "sum by position": lambda A: anp.sum(A, (1, -2), complex, None, True),
    "sum with a mask": lambda A: anp.sum(A, axis=0, where=MASK, initial=2),
    "rows": lambda A: A[np.array([[0, -1], [2, 2]])] + A[np.uint8([1, 1]), :],
    "rows by a list": lambda A: A[[0, 0, -1]],
    "rows by booleans": lambda A: A[[True, False, True]] + A[np.arange(3) > 0],
    "no columns": lambda A: anp.sum(A[:, :0][np.arange(2)]) + A,
    "clip": lambda A: anp.clip(anp.real(A[0]), -abs(REAL), abs(REAL)),
    "diag": lambda A: anp.diag(anp.diag(A, 1), -1) + anp.sum(anp.diag(A[:2])),
    "diagonal": lambda A: anp.diagonal(A)[1:] * A.diagonal(1) * anp.diagonal(A[:2]),
    "trace": lambda A: anp.trace(A) * anp.trace(A[:2], 1),
    "transpose": lambda A: anp.transpose(A[:, None] * REAL, (0, -1, 1)),
    "tile": lambda A: anp.tile(A, 2) + anp.tile(A[0], (3, 2)),
    "repeat": lambda A: anp.repeat(A, 2, axis=-1) + anp.repeat(A[0], [1, 2, 3]),
    "entries": lambda A: psd.entries(A, [[0], [-1]], [0, 2, 2]),
    "matmul sparse": lambda A: psd.matmul(sparse.coo_array(COMPLEX[:2]), A),
    "matmul operator": lambda A: psd.matmul(aslinearoperator(COMPLEX), A[0]),
    "matmul real": lambda A: psd.matmul(sparse.csr_array(REAL), A),
    "matmul vector": lambda A: psd.matmul(REAL[0], A),
    "matmul stack": lambda A: psd.matmul(np.stack([REAL, COMPLEX, EYE]), A),
    "inner derivative": autograd.grad(lambda A: anp.sum(anp.abs(A @ A) ** 4) / 99),
}


@FIELDS
@cases(ARRAYS)
def test_functions_of_arrays(function, dtype):
    check(function, (3, 3), dtype)


def gram(Y):
    return Y @ anp.conj(Y).T


def skewed(X):
    """It tells X from its transpose, and from its conjugate."""
    return anp.sum(anp.abs(anp.sin(X @ COMPLEX) - REAL) ** 2)


@FIELDS
@pytest.mark.parametrize(
    ("cost", "fields"),
    [
        (lambda Y: skewed(gram(Y)), {float, complex}),
        (lambda Y: skewed(anp.dot(Y, anp.conjugate(Y.T))), {float, complex}),
        (lambda Y: skewed(gram(Y.T.T)) * skewed(gram(Y).T), {float, complex}),
        (lambda Y: skewed(gram(gram(Y))), {float, complex}),
        (lambda Y: anp.sum(anp.real(COMPLEX * gram(Y))), {float, complex}),
        (lambda Y: skewed(la.cholesky(gram(Y) + EYE)), {float, complex}),
        (lambda Y: skewed(anp.where(MASK, gram(Y), COMPLEX)), {float, complex}),
        (lambda Y: skewed(Y @ Y.T), {float}),
        (lambda Y: skewed(anp.conj(Y) @ Y.T), {float}),
        (lambda Y: skewed(gram(Y.T)), set()),
        (lambda Y: skewed(Y @ Y), set()),
        (lambda Y: skewed(Y @ anp.transpose(Y, (0, 1))), set()),
        (lambda Y: skewed(Y @ anp.transpose(Y, axes=(0, 1))), set()),
        (lambda Y: skewed(gram(Y)) + anp.sum(anp.abs(Y) ** 2), set()),
        (lambda Y: skewed(gram(Y) + Y.T), set()),
    ],
)
def test_a_cost_is_differentiated_in_x_only_if_it_sees_no_more(cost, fields, dtype):
    Y, Z = gaussian(np.random.default_rng(0), (2, 3, 3), dtype) / 2
    here, whole = AutogradCost(cost).at(Y), Trace(cost, Y, True, of_matrix=True)
    compare(cost, Y, Z)
    assert here.trace.of_matrix == (dtype in fields)
    np.testing.assert_allclose(here.gradient, whole.gradient, rtol=1e-8)
    np.testing.assert_allclose(here.hessian(Z), whole.hessian(Z), rtol=1e-8)
    assert not here.differenced


@pytest.mark.parametrize("values", [la.eigvalsh, la.eigvals, lambda X: la.eigh(X)[0]])
def test_repeated_eigenvalues_give_no_wrong_hessian(values):
    cost = psd.MatrixCost(lambda X: anp.sum((values(X) - 1) ** 2))
    here = cost.at(EYE)
    assert not here.gradient.any()
    np.testing.assert_allclose(here.hessian(REAL), 4 * (REAL + REAL.T), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("qr", lambda X: la.qr(X)[1]),
        ("matrix_power", lambda X: la.matrix_power(X, 3)),
        ("cond", la.cond),
        ("lstsq", lambda X: la.lstsq(X, REAL, rcond=None)[0]),
        ("tensorinv", lambda X: la.tensorinv(X, 1)),
        ("tensorsolve", lambda X: la.tensorsolve(X, REAL[0])),
        ("svd", lambda X: la.svd(X[:2])[2] ** 2),
        ("pinv", lambda X: la.pinv(X, 0.999)),
        ("expm", sla.expm),
        ("logm", sla.logm),
        ("cholesky", sla.cholesky),
        ("eigh", lambda X: sla.eigh(X)[0]),
        ("inv", sla.inv),
        ("solve", lambda X: sla.solve(X, REAL)),
        ("solve_triangular", lambda X: sla.solve_triangular(EYE, X, overwrite_b=True)),
        ("cbrt", anp.cbrt),
        ("mean", lambda X: anp.mean(X, where=MASK)),
        ("full", lambda X: anp.full((2, 3), X[0])),
        ("sort", anp.sort),
    ],
)
def test_a_function_with_no_derivative_is_named(name, function):
    cost = psd.MatrixCost(lambda X: anp.sum(function(X + EYE)))
    with pytest.raises(TypeError, match=f"cost: {name} has no derivative"):
        psd.minimize(cost, psd.Elliptope(3), seed=0)


def solved(cost, manifold):
    result = psd.minimize(psd.MatrixCost(cost), manifold, convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL
    return result.cost


def test_a_power_that_is_broadcast_is_solved():
    T = hermitian(np.random.default_rng(0), 5)
    found, wanted = (
        solved(cost, psd.Spectahedron(5))
        for cost in (
            lambda X: anp.sum(anp.where(T > 0, anp.diag(X) ** 2, (X - T) ** 2)),
            lambda X: anp.sum((T > 0) * anp.diag(X) ** 2 + (T <= 0) * (X - T) ** 2),
        )
    )
    assert found == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(
    ("through_factor", "of_eigenvalue"),
    [
        (lambda X: 2 * anp.sum(anp.log(anp.real(anp.diag(la.cholesky(X))))), anp.log),
        (lambda X: anp.real(anp.trace(sla.sqrtm(X))), anp.sqrt),
    ],
    ids=["cholesky", "sqrtm"],
)
def test_complex_barriers_are_solved(through_factor, of_eigenvalue):
    def minimum(barrier):
        return solved(
            lambda X: anp.real(anp.trace(COMPLEX @ X)) - barrier(X + 0.01 * EYE),
            psd.ComplexSpectahedron(3),
        )

    wanted = minimum(lambda X: anp.sum(of_eigenvalue(la.eigvalsh(X))))
    assert minimum(through_factor) == pytest.approx(wanted, rel=1e-5)
