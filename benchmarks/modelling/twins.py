"""The problems of relaxations.py, as CVXPY models for its other solvers.

Those with a linear cost are read off their matrices. A fit is known by the data that
its cost refers to, and is written as a user of CVXPY would write it.
"""

import inspect

import cvxpy as cp
import numpy as np
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.descent.dense.reading import read_map
from pymanopt_psd.descent.dense.space import Space
from pymanopt_psd.manifolds.layouts import layout_of
from pymanopt_psd.solver.inputs import as_constraints


def twin(cost, manifold, rows):
    """The objective and the constraints."""
    n = manifold.n
    if manifold.dtype is complex:
        return _tomography(n, **_data(cost))
    X = cp.Variable((n, n), PSD=True)
    constraints = _set(X, manifold) + (_rows(X, manifold, rows) if rows else [])
    if isinstance(cost, psd.LinearCost):
        return cp.Minimize(cp.sum(cp.multiply(cost.matrix, X))), constraints
    data = _data(getattr(cost, "function", cost))
    fit = _FITS[" ".join(sorted(data))]
    return cp.Minimize(fit(X, **data)), constraints or [cp.trace(X) >= 0]


def _data(function):
    return inspect.getclosurevars(function).nonlocals


def _set(X, manifold):
    if isinstance(manifold, psd.Elliptope):
        return [cp.diag(X) == 1]
    if isinstance(manifold, psd.PSDCone):
        limit = manifold.equations.limit
        return [cp.trace(X) <= limit] if limit < np.inf else []
    return [cp.trace(X) == manifold.equations.size]


def _rows(X, manifold, rows):
    space, system = (
        Space(manifold, None, None),
        as_constraints(rows, layout_of(manifold), []),
    )
    (stack,) = space.stacks
    x = cp.multiply(stack.weights, cp.vec(X, order="C")[stack.places])
    constraints = []
    for part, span in system.parts:
        A = read_map(part, space)
        lower, upper = (
            b[span] / system.scales[span] for b in (system.lower, system.upper)
        )
        is_fixed = lower == upper
        if is_fixed.any():
            constraints.append(A[is_fixed] @ x == lower[is_fixed])
        for sign, bound in (1, lower), (-1, upper):
            if (some := np.isfinite(bound) & ~is_fixed).any():
                constraints.append(sign * A[some] @ x >= sign * bound[some])
    return constraints


def _forms(B):
    """The matrix that takes X, row after row, to the diagonal of BXB*."""
    return np.einsum("ri,rj->rij", B, B.conj()).reshape(len(B), -1)


def _metric(X, near, far):
    margins = (_forms(near) - _forms(far)) @ cp.vec(X, order="C")
    return cp.mean(cp.logistic(1 + margins)) + 1e-3 * cp.trace(X)


def _distances(X, i, j, d):
    return cp.sum_squares(X[i, i] + X[j, j] - 2 * X[i, j] - d)


def _tomography(n, B, seen):
    X, d = cp.Variable((n, n), hermitian=True), round(n**0.5)
    chances = cp.real(sparse.csr_array(_forms(B)) @ cp.vec(X, order="C"))
    marginal = cp.partial_trace(X, (d, d), axis=1)
    return cp.Minimize(cp.sum_squares(chances - seen)), [X >> 0, marginal == np.eye(d)]


_FITS = {
    "far near": _metric,
    "d i j": _distances,
    "A B": lambda X, A, B: cp.sum_squares(X @ A - B),
    "A": lambda X, A: cp.sum_squares(X - A),
}
