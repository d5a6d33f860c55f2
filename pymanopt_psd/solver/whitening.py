"""Definite constraints, made plain by a change of variables.

If the A_i are semidefinite and span the space, some T turns each TᵀA_iT into the
identity on a group of rows. In Z = T⁻¹Y their conditioning neither slows the descent
nor loosens the bound.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import EPS, Array, Matrix, norm
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.interior import square
from pymanopt_psd.costs.iterate import RANK_THRESHOLD, Evaluations, Iterate
from pymanopt_psd.manifolds.groups import group_traces
from pymanopt_psd.manifolds.orthogonal import OrthogonalConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.stack import Stack
from pymanopt_psd.solver.result import Result, Status

SHARE = 0.7
"""The share of the tolerance for the solve. The rest is for the error of T."""
_MAX_WORK = 1000**3
"""The most that the cubes of the constraints' orders may add up to."""
_ZERO = 1e-13
"""An eigenvalue this small, beside its constraint's largest, is rounding error."""


def whitening(manifold: PSDManifold) -> Whitening | None:
    """The change of variables for this set, if it needs one and has one."""
    constraints = manifold.constraints
    if not isinstance(constraints, OrthogonalConstraints):
        return None
    found = _eigenvectors(constraints.stack)
    return None if found is None else Whitening(manifold, constraints, *found)


class Whitening:
    """Maps points to the plain set, ``manifold``, and results back from it."""

    def __init__(
        self,
        original: PSDManifold,
        constraints: OrthogonalConstraints,
        U: Matrix,
        values: Array,
        groups: Array,
    ) -> None:
        self.original, self.constraints, self.groups = original, constraints, groups
        self.T, inverse = (U @ sparse.diags_array(values**p) for p in (-0.5, 0.5))
        self.inverse = inverse.T
        plain = group_traces(groups, constraints.values)
        self.manifold = PSDManifold(plain, original.k, original.rng)

    def forth(self, point: Any) -> Array | None:
        """A user's starting point, in the new variables."""
        if point is None:
            return None
        return self.inverse @ self.original.as_point(point, "initial_point")

    def scale(self, cost: Cost) -> float:
        """The cost's scale in the user's variables, which decides what is zero."""
        manifold, rng = self.original, np.random.default_rng(0)
        Y = self.constraints.sample(rng, manifold.k, manifold.dtype)
        point = Iterate(cost, manifold, Y, Evaluations())
        usable = point.value < np.inf and point.sensitivity > 0
        return point.sensitivity if usable else np.inf

    def back(self, result: Result, tolerance: float, absolute: float) -> Result:
        """The result in the user's variables, its bound allowing for T's rounding."""
        certificate, constraints = result.certificate, self.constraints
        assert certificate.multipliers is not None
        multipliers, status = certificate.multipliers, result.status
        if certificate.min_eigenvalue > -np.inf:
            combined = constraints.matrix(multipliers)
            error = self.T.T @ (combined @ self.T)
            error = error - sparse.diags_array(multipliers[self.groups])
            extra = 2 * float(abs(error).sum(axis=1).max())
            # The plain shift is one of the multipliers here, and leaves S semidefinite.
            multipliers = multipliers + certificate.min_eigenvalue - extra
            size = norm(constraints.matrix(abs(multipliers)).data)
            bound, extra = certificate.lower_bound, extra * constraints.size
            reference = abs(result.cost)
            if bound is not None and certificate.gap:  # Larger, for a cost of zero.
                reference = max(reference, (result.cost - bound) / certificate.gap)
            certificate = dataclasses.replace(
                certificate,
                min_eigenvalue=-4 * EPS * size,
                lower_bound=None if bound is None else bound - extra,
                gap=certificate.gap + (extra / reference if reference else 0.0),
            )
            if (
                status.solved
                and certificate.gap > tolerance
                and certificate.gap * reference > absolute
            ):
                status = Status.STALLED
        certificate = dataclasses.replace(
            certificate, multipliers=constraints.report(multipliers)
        )
        return mapped(result, self.T, status=status, certificate=certificate)


def mapped(result: Result, T: Matrix, **changes: Any) -> Result:
    """A result in the variables Y = TZ."""
    if result.log and (entries := result.log["iterations"]):
        entries["point"] = [T @ Z for Z in entries["point"]]
    Y = square(T @ result.point)
    singular = np.linalg.svd(Y, compute_uv=False)
    rank = int((singular > RANK_THRESHOLD * singular[0]).sum())
    return result._amended(point=Y, rank=rank, **changes)


def _eigenvectors(stack: Stack) -> tuple[Matrix, Array, Array] | None:
    """A basis of the A_i's eigenvectors, with the eigenvalue and the i of each."""
    blocks, n = stack.blocks, stack.n
    if blocks.nnz == np.count_nonzero(blocks.diagonal()):
        values = blocks.diagonal()
        definite = len(values) == n and values.min() > 0
        return (stack.gather, values, stack.owners) if definite else None
    if (np.bincount(stack.owners).astype(float) ** 3).sum() > _MAX_WORK:
        return None
    parts = []
    for index in range(stack.m):
        own = stack.block(index)
        values, vectors = np.linalg.eigh(blocks[own, own].toarray())
        if values[0] < -_ZERO * values[-1]:
            return None
        kept = values > _ZERO * values[-1]
        parts.append((vectors[:, kept], values[kept], np.full(kept.sum(), index)))
    bases, spectra, groups = zip(*parts, strict=True)
    if sum(map(len, spectra)) != n:
        return None
    U = stack.gather @ sparse.block_diag(list(map(sparse.coo_array, bases)), "csr")
    return (
        U.toarray() if U.nnz > n * n / 10 else U,
        np.hstack(spectra),
        np.hstack(groups),
    )
