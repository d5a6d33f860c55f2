"""Problem (1) in full: check the user's constraints, and choose their operations."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh, norm

from pymanopt_psd._arrays import Array, Seed, as_numbers, gaussian, require_finite
from pymanopt_psd.manifolds.equations import ScalarConstraints
from pymanopt_psd.manifolds.groups import group_traces
from pymanopt_psd.manifolds.orthogonal import OrthogonalConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.stack import Stack

_NEGLIGIBLE = 1e-10
"""A product A_i A_j or an eigenvalue this small, relatively, counts as zero."""
_ADVICE = "Give such a one to minimize, as constraints=[LinearConstraint(...)]."


class ConstraintError(ValueError):
    """Constraints that the method cannot take. ``constraints`` lists their indices."""

    def __init__(self, template: str, *constraints: int) -> None:
        super().__init__(template, *constraints)
        self.template, self.constraints = template, tuple(map(int, constraints))

    def __str__(self) -> str:
        return self.template.format(*self.constraints)


class ConstrainedPSD(PSDManifold):
    """Matrices X = YYᵀ with tr(A_i X) = b_i, for one A_i or with A_i A_j = 0.

    The A_i may be indefinite and need not span the space. In both cases the trace
    of X is unbounded, so a solve gives no lower bound and ends ``STATIONARY``.
    Constraints that fix the diagonal or the trace are recognized, and run as fast
    as ``Elliptope`` and ``Spectahedron``. ``exp``, ``log``, ``dist`` and
    ``pair_mean`` exist only where each A_i is a multiple of a projector.

    Args:
        matrices: The real A_i, dense or sparse. Only their symmetric parts matter.
        values: The b_i, none of them zero.
        k: The number of columns of Y; two by default, or one if n is one.
        seed: Seeds the random points and vectors.

    Raises:
        ValueError: If two constraints overlap, a value is zero, or no X can give a
            value its sign. The message names the constraints.
    """

    def __init__(
        self, matrices: Any, values: Any, k: int | None = None, *, seed: Seed = None
    ) -> None:
        single = sparse.issparse(matrices) or getattr(matrices, "ndim", 0) == 2
        matrices = [matrices] if single else list(matrices)
        b = np.atleast_1d(as_numbers(values, "values"))
        if b.shape != (len(matrices),) or not len(b) or b.dtype.kind == "c":
            raise ValueError(
                "there must be at least one constraint, and one real value for each: "
                f"got {len(matrices)} matrices and values of shape {b.shape}."
            )
        require_finite(b, "values")
        equations = _recognize(Stack(matrices), b)
        super().__init__(equations, min(2, equations.n) if k is None else k, seed)


def _recognize(stack: Stack, b: Array) -> ScalarConstraints:
    rng = np.random.default_rng(0)
    factors = _normalize(stack, b, rng)
    _check_orthogonal(stack, factors, rng)
    witnesses = _find_witnesses(stack, b, rng)
    values, probe = b / factors, stack.blocks @ gaussian(rng, witnesses.shape)
    change = stack.blocks @ probe - probe
    projectors = (
        stack.inner(change, change) <= 1e-26 * stack.inner(probe, probe)
    ).all()
    identity = projectors and stack.blocks.nnz == len(stack.rows) == stack.n
    # A weight that is all but zero passes for the zero of a projector.
    identity = identity and stack.blocks.diagonal().min() > 0.5

    equations: ScalarConstraints
    if identity:
        equations = group_traces(stack.owners[np.argsort(stack.rows)], values)
    else:
        equations = OrthogonalConstraints(stack, values, witnesses, bool(projectors))
    equations.factors = factors
    return equations


def _normalize(stack: Stack, b: Array, rng: np.random.Generator) -> Array:
    """Scale each A_i so that b_i > 0 and a multiple of a projector becomes one."""
    if not b.all():
        raise ConstraintError(
            "constraint {0} has b = 0, where the feasible factors do not form a "
            "manifold; this method needs every b_i to be non-zero. " + _ADVICE,
            np.flatnonzero(b == 0)[0],
        )
    largest = np.zeros(stack.m)
    owners = np.repeat(stack.owners, np.diff(stack.blocks.indptr))
    np.maximum.at(largest, owners, abs(stack.blocks.data))
    if not largest.all():
        raise ConstraintError(
            "constraint {0} is infeasible: its matrix is zero, but its value is not.",
            np.flatnonzero(largest == 0)[0],
        )
    stack.divide(np.sign(b) * largest)
    once = stack.blocks @ gaussian(rng, (len(stack.rows), 4))
    twice = stack.blocks @ once
    sizes = np.sqrt(stack.inner(twice, twice) / stack.inner(once, once))
    stack.divide(sizes)
    return np.sign(b) * largest * sizes


def _check_orthogonal(stack: Stack, factors: Array, rng: np.random.Generator) -> None:
    """Test Assumption 2 on random vectors v: A_i (sum c_j A_j v) must be c_i A_i² v."""
    Av = stack.images @ gaussian(rng, (stack.n, 2))
    weighted = stack.weigh(rng.uniform(1, 2, stack.m), Av)
    leak = stack.images @ (stack.gather @ weighted) - stack.blocks @ weighted
    faulty = stack.inner(leak, leak) > _NEGLIGIBLE**2 * stack.totals(np.ones(len(Av)))
    if not faulty.any():
        return
    first = int(faulty.argmax())
    own = stack.block(first)
    others = stack.images @ (stack.gather[:, own] @ Av[own])
    others[own] = 0
    second = int(stack.inner(others, others).argmax())
    product = stack.images[own] @ stack.images[stack.block(second)].T
    size = norm(product) * abs(factors[first] * factors[second])
    raise ConstraintError(
        f"constraints {{0}} and {{1}} overlap (A_{{0}} @ A_{{1}} has norm {size:.3g}); "
        "this method needs A_i @ A_j = 0. " + _ADVICE,
        *sorted([first, second]),
    )


def _find_witnesses(stack: Stack, b: Array, rng: np.random.Generator) -> Array:
    """For each i, a unit vector u in the range of A_i with uᵀA_i u > 0."""
    radii = np.zeros(stack.m)
    np.maximum.at(radii, stack.owners, abs(stack.blocks).sum(axis=1))
    u = stack.blocks @ gaussian(rng, (len(stack.rows), 1))
    for _ in range(100):  # Power iteration towards every largest eigenvalue at once.
        u = stack.weigh(stack.inner(u, u) ** -0.5, u)
        Au = stack.blocks @ u
        lacking = np.flatnonzero(stack.inner(u, Au) < 0.05)
        if not len(lacking):
            return u
        u = u + stack.weigh(0.9 / radii, Au)
    for index in lacking.tolist():
        own = stack.block(index)
        block = stack.blocks[own, own]
        if block.shape[0] <= 2000:
            values, vectors = np.linalg.eigh(block.toarray())
        else:
            # Shift away from zero, since the tolerance of eigsh is relative.
            shifted = block + sparse.eye_array(block.shape[0])
            values, vectors = eigsh(shifted, 1, which="LA", v0=u[own, 0], tol=1e-6)
            values = values - 1
        if values[-1] <= _NEGLIGIBLE:
            sign = "positive" if b[index] > 0 else "negative"
            raise ConstraintError(
                f"constraint {{0}} is infeasible: its value {b[index]:.6g} is {sign}, "
                f"but its matrix has no {sign} eigenvalue.",
                index,
            )
        u[own] = block @ vectors[:, -1:] / values[-1]
    return u
