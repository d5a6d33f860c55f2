"""Problems from practice with terms or several factors.

Each gives the arguments of ``minimize``, and a function that writes the same in CVXPY.
"""

import autograd.numpy as anp
import numpy as np
from planted.problems import gaussian
from pymanopt.manifolds import Product
from sklearn.datasets import load_digits

import pymanopt_psd as psd


def _powers(B, Y):
    images = B @ Y
    return anp.sum(anp.real(images * anp.conj(images)), axis=-1)


def _model_powers(cp, B, X):
    flat = (B[:, :, None] * B.conj()[:, None]).reshape(len(B), -1)
    values = flat @ cp.vec(X, order="C")
    return cp.real(values) if values.is_complex() else values


def intensities(n, m, outliers=0.05, noise=0.0):
    """The rows B, the intensities of a unit vector, and the misfit as a function."""
    rng = np.random.default_rng(0)
    B, x = rng.standard_normal((m, n)), rng.standard_normal(n)
    seen = (B @ x) ** 2 / (x @ x) + noise * rng.standard_normal(m)
    spoilt = rng.choice(m, round(outliers * m), replace=False)
    seen[spoilt] = rng.uniform(0, 10, len(spoilt))
    return B, seen, lambda Y: anp.sum((B @ Y) ** 2, axis=1) - seen


def robust_retrieval(n=50):
    B, seen, misfit = intensities(n, 10 * n)

    def model(cp):
        X = cp.Variable((n, n), PSD=True)
        error = cp.norm1(_model_powers(cp, B, X) - seen)
        return cp.Problem(cp.Minimize(error), [cp.trace(X) == 1])

    terms = [psd.Norm(misfit, 1)]
    return {"cost": None, "manifold": psd.Spectahedron(n), "nonsmooth": terms}, model


def noisy_retrieval(n=100):
    B, seen, misfit = intensities(n, 6 * n, outliers=0, noise=0.05)
    radius = 0.05 * np.sqrt(len(B))

    def model(cp):
        X = cp.Variable((n, n), PSD=True)
        fits = cp.norm2(_model_powers(cp, B, X) - seen) <= radius
        return cp.Problem(cp.Minimize(cp.trace(X)), [fits])

    fits = psd.NormConstraint(misfit, 2, upper=radius)
    cost = psd.LinearCost(np.eye(n))
    return {"cost": cost, "manifold": psd.PSDCone(n), "constraints": [fits]}, model


def robust_completion(n=400):
    """A correlation matrix of rank three from a fifth of its entries, some wrong."""
    rng = np.random.default_rng(0)
    i, j = np.nonzero(np.triu(rng.random((n, n)) < 0.2, 1))
    seen = psd.entries(psd.Elliptope(n, 3, seed=1).random_point(), i, j)
    seen = np.where(rng.random(len(i)) < 0.05, rng.uniform(-1, 1, len(i)), seen)

    def model(cp):
        X = cp.Variable((n, n), PSD=True)
        return cp.Problem(cp.Minimize(cp.norm1(X[i, j] - seen)), [cp.diag(X) == 1])

    terms = [psd.Norm(lambda Y: psd.entries(Y, i, j) - seen, 1)]
    return {"cost": None, "manifold": psd.Elliptope(n), "nonsmooth": terms}, model


def metric_learning(count=3000):
    """A metric for the digits, from triplets with a margin."""
    (points, labels), rng = load_digits(return_X_y=True), np.random.default_rng(0)
    points, n = points / 16, points.shape[1]
    first = rng.integers(len(points), size=count)
    near, far = (
        points[first]
        - points[[rng.choice(np.flatnonzero(test(labels, labels[i]))) for i in first]]
        for test in (np.equal, np.not_equal)
    )

    def model(cp):
        X = cp.Variable((n, n), PSD=True)
        margins = 1 + _model_powers(cp, near, X) - _model_powers(cp, far, X)
        return cp.Problem(cp.Minimize(10 * cp.trace(X) + cp.sum(cp.pos(margins))))

    terms = [psd.Hinge(lambda Y: 1 + _powers(near, Y) - _powers(far, Y))]
    cost = psd.LinearCost(10 * np.eye(n))
    return {"cost": cost, "manifold": psd.PSDCone(n), "nonsmooth": terms}, model


def multicast(n=100, users=200):
    """One beam that gives the worst user the most power."""
    H = gaussian(np.random.default_rng(0), complex, users, n)

    def model(cp):
        X = cp.Variable((n, n), hermitian=True)
        worst = cp.max(-_model_powers(cp, H, X))
        return cp.Problem(cp.Minimize(worst), [X >> 0, cp.real(cp.trace(X)) == 1])

    terms, manifold = (
        [psd.Maximum(lambda Y: -_powers(H, Y))],
        psd.ComplexSpectahedron(n),
    )
    return {"cost": None, "manifold": manifold, "nonsmooth": terms}, model


def downlink(n=40, users=24, ratio=2.0):
    """A beam for each user, of the least power that gives each this SINR."""
    H = gaussian(np.random.default_rng(0), complex, users, n)
    weights = (1 + 1 / ratio) * np.eye(users) - 1

    def margins(*Y):
        return anp.sum(weights * _powers(H, anp.stack(Y)), axis=0)

    def model(cp):
        X = [cp.Variable((n, n), hermitian=True) for _ in range(users)]
        pairs = zip(weights, X, strict=True)
        gains = sum(cp.multiply(w, _model_powers(cp, H, each)) for w, each in pairs)
        power = sum(cp.real(cp.trace(each)) for each in X)
        return cp.Problem(cp.Minimize(power), [gains >= 1, *(each >> 0 for each in X)])

    return {
        "cost": psd.LinearCost(np.eye(n * users)),
        "manifold": Product([psd.ComplexPSDCone(n) for _ in range(users)]),
        "constraints": [psd.FunctionConstraint(margins, lower=1)],
    }, model


def measurement(n=12, count=300):
    """The quantum measurement that best tells some mixed states apart."""
    roots = gaussian(np.random.default_rng(0), complex, count, 2, n)
    roots /= np.linalg.norm(roots, axis=(1, 2), keepdims=True) * np.sqrt(count)

    def total(*Y):
        wide = anp.concatenate(Y, axis=1)
        return wide @ anp.conj(wide).T

    def model(cp):
        X = [cp.Variable((n, n), hermitian=True) for _ in range(count)]
        pairs = zip(roots, X, strict=True)
        success = cp.sum(cp.hstack([_model_powers(cp, B, each) for B, each in pairs]))
        conditions = [sum(X) == np.eye(n), *(each >> 0 for each in X)]
        return cp.Problem(cp.Minimize(-success), conditions)

    return {
        "cost": lambda *Y: -anp.sum(_powers(roots, anp.stack(Y))),
        "manifold": Product([psd.ComplexPSDCone(n) for _ in range(count)]),
        "constraints": [psd.FunctionConstraint(total, equals=np.eye(n))],
    }, model


def mixture(n=30, count=6):
    """States of rank one, from noisy intensities of their known mixtures."""
    rng = np.random.default_rng(0)
    B = rng.standard_normal((10 * n * count, n))
    shares = rng.dirichlet(np.ones(count) / 2, len(B)).T

    def mixed(*Y):
        return anp.sum(shares * _powers(B, anp.stack(Y)), axis=0)

    states = [psd.Spectahedron(n, 1, seed=i).random_point() for i in range(count)]
    seen = mixed(*states) + 0.05 * rng.standard_normal(len(B))

    def model(cp):
        X = [cp.Variable((n, n), PSD=True) for _ in range(count)]
        pairs = zip(shares, X, strict=True)
        found = sum(cp.multiply(w, _model_powers(cp, B, each)) for w, each in pairs)
        traces = [cp.trace(each) == 1 for each in X]
        return cp.Problem(cp.Minimize(cp.sum_squares(found - seen)), traces)

    return {
        "cost": lambda *Y: anp.sum((mixed(*Y) - seen) ** 2),
        "manifold": Product([psd.Spectahedron(n) for _ in range(count)]),
    }, model


APPLICATIONS = {
    make.__name__: make
    for make in (
        robust_retrieval,
        noisy_retrieval,
        robust_completion,
        metric_learning,
        multicast,
        downlink,
        measurement,
        mixture,
    )
}
