"""Properties of the quotient geometry, from the same code for every feasible set."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import gaussian, hermitian, unitary
from scipy.spatial.transform import Rotation

import pymanopt_psd as psd


def rotated_constraints(k, seed, spectra):
    """Dense constraints on orthogonal subspaces, with two dimensions left free."""
    n = sum(map(len, spectra)) + 2
    columns = iter(unitary(np.random.default_rng(0), n).T)
    matrices = [
        sum(value * np.outer(u, u) for value, u in zip(spectrum, columns, strict=False))
        for spectrum in spectra
    ]
    return psd.ConstrainedPSD(matrices, [2.0, -1.0], k, seed=seed)


SETS = {
    "elliptope": lambda k, seed: psd.Elliptope(7, k, seed=seed),
    "spectahedron": lambda k, seed: psd.Spectahedron(7, k, seed=seed),
    "complex elliptope": lambda k, seed: psd.ComplexElliptope(6, k, seed=seed),
    "complex spectahedron": lambda k, seed: psd.ComplexSpectahedron(6, k, seed=seed),
    "blocks": lambda k, seed: psd.BlockElliptope(4, 2, k, seed=seed),
    "projectors": lambda k, seed: rotated_constraints(k, seed, [[3, 3], [-2, -2, -2]]),
    "indefinite": lambda k, seed: rotated_constraints(k, seed, [[3, -1], [-2, 1, -5]]),
}
every_set = pytest.mark.parametrize("name", SETS)
sets_with_geodesics = pytest.mark.parametrize(
    "name", sorted(set(SETS) - {"indefinite"})
)
any_size = given(k=st.integers(2, 5), seed=st.integers(0, 10**6))


def setting(name, k, seed):
    manifold = SETS[name](k, seed)
    return manifold, manifold.random_point(), np.random.default_rng(seed + 1)


def inner(A, B):
    return np.vdot(A, B).real


def gram(Y):
    return Y @ Y.conj().T


def constraint_values(name, Y):
    """What the constraints fix, computed without the package's operations."""
    X = gram(Y)
    if name == "blocks":
        return np.array([X[i : i + 2, i : i + 2] for i in range(0, 8, 2)])
    if name in ("projectors", "indefinite"):
        U = unitary(np.random.default_rng(0), 7)
        d = np.diag(U.T @ X @ U)
        weights = [3, 3, -2, -2, -2] if name == "projectors" else [3, -1, -2, 1, -5]
        return np.array([d[:2] @ weights[:2], d[2:5] @ weights[2:]])
    return np.trace(X) if "spectahedron" in name else np.diag(X)


def assert_feasible(name, Y):
    wanted = {"blocks": [np.eye(2)] * 4, "projectors": [2, -1], "indefinite": [2, -1]}
    assert_allclose(constraint_values(name, Y), wanted.get(name, 1), atol=1e-9)


def quartic_problem(manifold, rng):
    target = hermitian(rng, manifold.n, manifold.dtype)

    @pymanopt.function.autograd(manifold)
    def cost(Y):
        difference = Y @ anp.conj(Y).T - target
        return anp.sum(anp.real(difference * anp.conj(difference)) ** 2)

    return pymanopt.Problem(manifold, cost)


@every_set
@any_size
def test_projection_is_the_orthogonal_projector_on_the_horizontal_space(name, k, seed):
    manifold, Y, rng = setting(name, k, seed)
    A, B = gaussian(rng, (2, *Y.shape), manifold.dtype)
    Z = manifold.proj(Y, A)
    assert_feasible(name, Y)
    assert_allclose(manifold.proj(Y, Z), Z, atol=1e-9)
    assert inner(Z, B) == pytest.approx(inner(A, manifold.proj(Y, B)), abs=1e-9)
    assert_allclose(Y.conj().T @ Z, Z.conj().T @ Y, atol=1e-9)
    assert_allclose(
        constraint_values(name, Y + Z), constraint_values(name, Y - Z), atol=1e-9
    )
    square = gaussian(rng, (k, k), manifold.dtype)
    assert_allclose(manifold.proj(Y, Y @ (square - square.conj().T)), 0, atol=1e-8)


@every_set
@pytest.mark.parametrize("k", [2, 3, 6])
def test_dimension_is_the_rank_of_the_projector(name, k):
    manifold, Y, _ = setting(name, k, 0)
    basis = np.eye(Y.size).reshape(-1, *Y.shape)
    if manifold.dtype is complex:
        basis = np.concatenate([basis, 1j * basis])
    trace = sum(inner(E, manifold.proj(Y, E)) for E in basis)
    assert trace == pytest.approx(manifold.dim, abs=1e-5)


@every_set
@any_size
def test_operations_commute_with_rotations(name, k, seed):
    manifold, Y, rng = setting(name, k, seed)
    Q, A = unitary(rng, k, manifold.dtype), gaussian(rng, Y.shape, manifold.dtype)
    Z, problem = manifold.random_tangent_vector(Y), quartic_problem(manifold, rng)
    assert_allclose(manifold.proj(Y @ Q, A @ Q), manifold.proj(Y, A) @ Q, atol=1e-8)
    assert_allclose(manifold.retr(Y @ Q, Z @ Q), manifold.retr(Y, Z) @ Q, atol=1e-9)
    hessian = problem.riemannian_hessian(Y, Z)
    rotated = problem.riemannian_hessian(Y @ Q, Z @ Q)
    assert_allclose(rotated, hessian @ Q, atol=1e-8 * abs(hessian).max())


@every_set
@any_size
def test_gradient_and_hessian_match_finite_differences(name, k, seed):
    manifold, Y, rng = setting(name, k, seed)
    problem, step = quartic_problem(manifold, rng), 1e-5
    Z, W = manifold.random_tangent_vector(Y), manifold.random_tangent_vector(Y)
    ahead, behind = manifold.retr(Y, step * Z), manifold.retr(Y, -step * Z)
    gradient, hessian = problem.riemannian_gradient, problem.riemannian_hessian
    size = np.linalg.norm(gradient(Y)) + np.linalg.norm(hessian(Y, Z))

    slope = (problem.cost(ahead) - problem.cost(behind)) / (2 * step)
    assert inner(gradient(Y), Z) == pytest.approx(slope, abs=1e-7 * size)
    change = manifold.proj(Y, gradient(ahead) - gradient(behind)) / (2 * step)
    assert_allclose(hessian(Y, Z), change, atol=1e-6 * size)
    assert inner(hessian(Y, Z), W) == pytest.approx(
        inner(Z, hessian(Y, W)), abs=1e-9 * size
    )


@every_set
@any_size
def test_retraction_and_transport_stay_on_the_manifold(name, k, seed):
    manifold, Y, _ = setting(name, k, seed)
    Z = manifold.random_tangent_vector(Y)
    assert manifold.norm(Y, Z) == pytest.approx(1)
    assert_allclose(manifold.retr(Y, manifold.zero_vector(Y)), Y, atol=1e-12)
    for length in (1e-3, 1, 100):
        W = manifold.retr(Y, length * Z)
        assert_feasible(name, W)
    W = manifold.retr(Y, Z)
    moved = manifold.transport(Y, W, Z)
    assert_allclose(manifold.proj(W, moved), moved, atol=1e-8)


@sets_with_geodesics
@any_size
def test_exp_is_a_horizontal_geodesic(name, k, seed):
    manifold, Y, _ = setting(name, k, seed)
    Z, step = manifold.random_tangent_vector(Y), 1e-4
    behind, here, ahead = (manifold.exp(Y, (0.8 + t) * Z) for t in (-step, 0, step))
    velocity = (ahead - behind) / (2 * step)
    assert_feasible(name, here)
    assert np.linalg.norm(velocity) == pytest.approx(1, abs=1e-6)
    assert_allclose(manifold.proj(here, velocity), velocity, atol=1e-6)
    acceleration = (ahead - 2 * here + behind) / step**2
    assert_allclose(manifold.proj(here, acceleration), 0, atol=1e-5)


@sets_with_geodesics
@any_size
def test_log_inverts_exp_whatever_the_representative(name, k, seed):
    manifold, Y, rng = setting(name, k, seed)
    length = np.linalg.svd(Y, compute_uv=False)[-1] / 3
    Z = length * manifold.random_tangent_vector(Y)
    W = manifold.exp(Y, Z) @ unitary(rng, k, manifold.dtype)
    assert_allclose(manifold.log(Y, W), Z, atol=1e-8)
    assert manifold.dist(Y, W) == pytest.approx(length, rel=1e-7)
    assert manifold.dist(W, Y) == pytest.approx(length, rel=1e-7)
    middle = manifold.pair_mean(Y, W)
    assert_allclose(gram(middle), gram(manifold.exp(Y, Z / 2)), atol=1e-8)
    assert manifold.dist(Y, Y @ unitary(rng, k, manifold.dtype)) < 1e-12


@pytest.mark.parametrize("name", ["elliptope", "spectahedron", "complex elliptope"])
@any_size
def test_log_reaches_distant_points(name, k, seed):
    manifold, Y, _ = setting(name, k, seed)
    W = manifold.random_point()
    Z = manifold.log(Y, W)
    assert_allclose(gram(manifold.exp(Y, Z)), gram(W), atol=1e-6)
    assert manifold.dist(Y, W) == pytest.approx(np.linalg.norm(Z))


@pytest.mark.parametrize("kind", [psd.Elliptope, psd.ComplexElliptope])
def test_log_reaches_a_row_that_is_opposite_its_partner(kind):
    manifold = kind(5, 2)
    Y = np.outer([1, 1, 1, 1, 1], [1, 0]).astype(manifold.dtype)
    W = Y * [[1], [1], [1], [1], [-1]]
    Z = manifold.log(Y, W)
    assert_allclose(gram(manifold.exp(Y, Z)), gram(W), atol=1e-7)
    assert manifold.dist(Y, W) == pytest.approx(np.linalg.norm(Z))


@pytest.mark.parametrize("method", ["dist", "log", "pair_mean"])
@pytest.mark.parametrize("manifold", [psd.Elliptope(4, 1), psd.BlockElliptope(2, 2, 2)])
def test_points_that_no_path_joins_are_refused(manifold, method):
    Y = np.tile(np.eye(manifold.k), (4 // manifold.k, 1))
    with pytest.raises(ValueError, match="no path joins"):
        getattr(manifold, method)(Y, Y * [[1], [1], [1], [-1]])


def test_log_joins_rotations_where_a_reflection_would_align_them_better():
    manifold, Y = psd.BlockElliptope(3, 3, 3), np.tile(np.eye(3), (3, 1))
    W = np.vstack([Rotation.from_rotvec(2.8 * axis).as_matrix() for axis in np.eye(3)])
    assert np.linalg.det(W.T @ Y) < 0
    assert_allclose(gram(manifold.exp(Y, manifold.log(Y, W))), gram(W), atol=1e-6)


@any_size
def test_spectahedron_distance_is_the_bures_angle(k, seed):
    manifold, Y, _ = setting("spectahedron", k, seed)
    W = manifold.random_point()
    fidelity = np.linalg.norm(Y.T @ W, "nuc")
    assert manifold.dist(Y, W) == pytest.approx(np.arccos(fidelity))


@every_set
@pytest.mark.parametrize("size", [0, 1e-14, 1e-8, 1e-4])
def test_projection_stays_a_projector_at_rank_drop(name, size):
    manifold, narrow, rng = setting(name, 2, 0)
    extra = size * gaussian(rng, (manifold.n, 3), manifold.dtype)
    padded = np.hstack([narrow, 0 * extra])
    Y = manifold.retr(padded, np.hstack([0 * narrow, extra]))
    Y = Y @ unitary(rng, 5, manifold.dtype)
    A = gaussian(rng, Y.shape, manifold.dtype)
    Z = manifold.proj(Y, A)
    assert np.linalg.norm(Z) <= np.linalg.norm(A)
    assert_allclose(manifold.proj(Y, Z), Z, atol=1e-6)
    assert np.isfinite(manifold.ehess2rhess(Y, A, A, Z)).all()


def test_a_point_changed_in_place_is_not_served_from_the_cache():
    manifold, Y, rng = setting("elliptope", 3, 0)
    A = gaussian(rng, Y.shape)
    manifold.proj(Y, A)
    Y[:] = manifold.random_point()
    assert_allclose(manifold.proj(Y, A), psd.Elliptope(7, 3).proj(Y, A))


@every_set
def test_seeds_and_pickling(name):
    state = np.random.get_state()
    manifold = SETS[name](3, 5)
    twin = pickle.loads(pickle.dumps(manifold))
    assert_allclose(manifold.random_point(), twin.random_point())
    assert np.array_equal(np.random.get_state()[1], state[1])
    assert np.random.get_state()[2] == state[2]

    points = []
    for _ in range(2):
        np.random.seed(1)
        points.append(SETS[name](3, None).random_point())
    np.random.set_state(state)
    assert np.array_equal(*points)


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: psd.Elliptope(3, 4), ValueError, "k must be between 1 and 3"),
        (lambda: psd.Spectahedron(3, 0), ValueError, "k must be between 1 and 3"),
        (lambda: psd.Elliptope(0), ValueError, "n must be at least 1"),
        (lambda: psd.Elliptope(3.5, 2), TypeError, "n must be an integer"),
        (lambda: psd.BlockElliptope(4, 3, 2), ValueError, "k must be between 3 and 12"),
        (lambda: psd.Elliptope(3).proj(np.eye(3), np.eye(2)), ValueError, "shape"),
    ],
)
def test_bad_arguments(build, error, cause):
    with pytest.raises(error, match=cause):
        build()


def test_a_manifold_of_dimension_zero_has_only_the_zero_vector():
    manifold = psd.Elliptope(4, 1, seed=0)
    assert manifold.dim == 0
    assert not manifold.random_tangent_vector(manifold.random_point()).any()
