"""Seeded fits and completions. ``PROBLEMS[name](scale)`` makes one, at that size."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from scipy import sparse

import pymanopt_psd as psd


class Problem(NamedTuple):
    """What we solve, and what the baseline minimizes.

    Attributes:
        fit: The cost, or least squares on the equations if there are any.
        size: For an exact fit, the sum of the squared data. Otherwise None.
        start: The baseline's start, given the rank of the optimum.
        optimum: The optimal cost, where it is known by construction.
    """

    cost: Any
    manifold: Any
    constraints: list
    fit: Callable
    size: float | None
    start: Callable[[int], np.ndarray]
    optimum: float | None = None


def draw(rng, n, k, dtype=float):
    """A Gaussian factor whose rows have a norm of about one."""
    width = k * (2 if dtype is complex else 1)
    return rng.standard_normal((n, width)).view(dtype) / np.sqrt(width)


def sample(rng, rows, columns, count):
    """The places of about so many entries of a matrix."""
    return np.divmod(np.unique(rng.integers(rows * columns, size=count)), columns)


def diffraction(n, by_equations, scale):
    """Phase retrieval from eight coded diffraction patterns."""
    rng, n = np.random.default_rng(0), int(n * scale)
    x, phases = draw(rng, n, 1, complex), rng.choice([1, -1, 1j, -1j], (8, n, 1))
    masks = phases * np.where(rng.random((8, n, 1)) < 0.8, 0.5**0.5, 3**0.5)

    def intensities(Y):
        return anp.sum(anp.abs(anp.fft.fft(masks * Y[None], axis=1)) ** 2, axis=2) / n

    def fit(Y):
        return anp.sum((intensities(Y) - seen) ** 2)

    seen, start, cone = intensities(x), draw(rng, n, 2, complex), psd.ComplexPSDCone(n)
    baseline = fit, np.sum(seen**2), lambda _: start
    if not by_equations:
        return Problem(fit, cone, [], *baseline, 0.0)
    equations = [psd.FunctionConstraint(intensities, equals=seen)]
    trace = psd.LinearCost(sparse.eye_array(n))
    return Problem(trace, cone, equations, *baseline, np.vdot(x, x).real)


def completion(m, rank, scale):
    """The least nuclear norm of an m x m matrix with 20 * rank entries in a row."""
    rng, m = np.random.default_rng(0), int(m * scale)
    U, V = rng.standard_normal((2, m, rank))
    i, j = sample(rng, m, m, 20 * rank * m)
    seen, start = np.sum(U[i] * V[j], axis=1), 0.1 * draw(rng, 2 * m, rank)
    return Problem(
        psd.LinearCost(sparse.eye_array(2 * m) / 2),
        psd.PSDCone(2 * m),
        [psd.EntryConstraint(i, m + j, equals=seen)],
        lambda Y: anp.sum((psd.entries(Y, i, m + j) - seen) ** 2),
        np.sum(seen**2),
        lambda _: start,
        np.linalg.svd(np.linalg.qr(U)[1] @ np.linalg.qr(V)[1].T)[1].sum(),
    )


def kernel_completion(n, rank, scale):
    """The Gram matrix of least trace, given a few of its entries off the diagonal."""
    rng, n = np.random.default_rng(0), int(n * scale)
    V = rng.standard_normal((n, rank)) * np.geomspace(1, 0.3, rank)
    i, j = sample(rng, n, n, 15 * rank * n)
    i, j = i[i < j], j[i < j]
    seen, start = np.sum(V[i] * V[j], axis=1), 0.1 * draw(rng, n, rank)
    return Problem(
        psd.LinearCost(sparse.eye_array(n)),
        psd.PSDCone(n),
        [psd.EntryConstraint(i, j, equals=seen)],
        lambda Y: anp.sum((psd.entries(Y, i, j) - seen) ** 2),
        np.sum(seen**2),
        lambda _: start,
    )


def penalized(loss, weight, n):
    """The loss with a trace penalty. The baseline gets two columns to spare."""

    def cost(Y):
        return loss(Y) + weight * anp.sum(Y * Y)

    def start(rank):
        return 0.5 * draw(np.random.default_rng(1), n, rank + 2)

    return Problem(cost, psd.PSDCone(n), [], cost, None, start)


def ratings(scale):
    """100,000 ratings of 1700 items by 900 users, a few of whom give most of them."""
    rng, users, items = np.random.default_rng(0), int(900 * scale), int(1700 * scale)
    popularity = np.outer(rng.lognormal(0, 0.9, users), rng.lognormal(0, 1.3, items))
    order = np.argsort(rng.exponential(size=popularity.size) / popularity.ravel())
    i, j = np.divmod(order[: min(int(100_000 * scale), len(order) // 2)], items)
    U, V = rng.standard_normal((users, 5)), rng.standard_normal((items, 5))
    stars = 3.5 + 0.4 * np.sum(U[i] * V[j], axis=1) + 0.7 * rng.standard_normal(len(i))
    stars = np.clip(np.round(stars), 1, 5)
    stars, j = stars - stars.mean(), users + j
    return penalized(
        lambda Y: anp.sum((psd.entries(Y, i, j) - stars) ** 2) / 2, 10, users + items
    )


def likes(scale):
    """One-bit matrix completion: a logistic loss on 200,000 signs."""
    rng, m = np.random.default_rng(0), int(2000 * scale)
    U, V = rng.standard_normal((2, m, 4))
    i, j = sample(rng, m, m, 100 * m)
    signs, j = np.sign(np.sum(U[i] * V[j], axis=1) + rng.logistic(size=len(i))), m + j
    return penalized(
        lambda Y: anp.sum(anp.logaddexp(0, -signs * psd.entries(Y, i, j))), 4.5, 2 * m
    )


def outliers(scale):
    """Completion under a smooth Huber loss, where one entry in twenty is wild."""
    rng, m = np.random.default_rng(0), int(2500 * scale)
    U, V = rng.standard_normal((2, m, 3))
    i, j = sample(rng, m, m, 80 * m)
    noise = rng.standard_normal(len(i)) * np.where(rng.random(len(i)) < 0.05, 10, 0.1)
    seen, j = np.sum(U[i] * V[j], axis=1) + noise, m + j
    return penalized(
        lambda Y: anp.sum(anp.sqrt(1 + (psd.entries(Y, i, j) - seen) ** 2)), 3, 2 * m
    )


def sketches(scale):
    """A covariance of rank two, from the variances of its random projections."""
    rng, n = np.random.default_rng(0), int(600 * scale)
    A, V = draw(rng, 10 * n, n), rng.standard_normal((n, 2)) * [1, 0.5]
    seen, start = np.sum((A @ V) ** 2, axis=1), draw(rng, n, 2)

    def fit(Y):
        return anp.sum((anp.sum((A @ Y) ** 2, axis=1) - seen) ** 2)

    return Problem(fit, psd.PSDCone(n), [], fit, np.sum(seen**2), lambda _: start, 0.0)


def distances(scale):
    """Centred points in space, from the squared distances between random pairs."""
    rng, n = np.random.default_rng(0), int(3000 * scale)
    P, (i, j) = rng.standard_normal((n, 3)), sample(rng, n, n, 40 * n)
    seen, start = np.sum((P[i] - P[j]) ** 2, axis=1), draw(rng, n, 3)

    def fit(Y):
        squares = anp.sum(Y * Y, axis=1)
        fitted = squares[i] + squares[j] - 2 * psd.entries(Y, i, j)
        return anp.sum((fitted - seen) ** 2) + anp.sum(anp.sum(Y, axis=0) ** 2)

    return Problem(fit, psd.PSDCone(n), [], fit, np.sum(seen**2), lambda _: start, 0.0)


PROBLEMS = {
    "diffraction": partial(diffraction, 4096, False),
    "diffraction by equations": partial(diffraction, 1024, True),
    "completion": partial(completion, 10_000, 3),
    "ratings": ratings,
    "kernel completion": partial(kernel_completion, 5000, 4),
    "likes": likes,
    "outliers": outliers,
    "sketches": sketches,
    "distances": distances,
}
