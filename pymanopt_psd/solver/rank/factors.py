"""The rank of each factor of a product, within the one width that they share."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, adjoint
from pymanopt_psd._clock import tick
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.solver.rank.columns import are_dying

_VANISHING = 1e-3
"""A factor with less than this share of the mean trace may be heading for zero."""
_DEAD = 1e-18
"""A direction with this share of its factor's trace is gone already."""


def block_eigenpairs(
    dual: DualMatrix, blocks: Blocks, count: int, threshold: float
) -> tuple[Array, Array]:
    """Directions of escape for all factors at once, and the curvature of S along each.

    Direction j joins the j-th lowest eigenvectors of the blocks of S, where their
    eigenvalues lie below minus the threshold.
    """
    image, parts = dual.multiply(blocks.identities()), []
    for batch in blocks.batches:
        tick()
        values, vectors = np.linalg.eigh(batch.take(image)[..., : batch.rows.shape[1]])
        depths = np.where(values < -threshold, -values, 0)[:, None, :count]
        parts.append(vectors[..., :count] * np.sqrt(depths))
    V = blocks.stacked(parts)
    V = V[:, V.any(axis=0)]
    V = V / np.linalg.norm(V, axis=0)
    return (V * dual.multiply(V)).sum(axis=0) if V.size else np.zeros(0), V


def thinned(point: Iterate, blocks: Blocks, tolerance: float) -> list[Iterate]:
    """The point without directions that are heading for zero: all, and then fewer.

    Each factor is judged alone, by ``are_dying``.
    """
    axes, shares, forces = list(blocks.axes(point.Y)), [], []
    for batch, U, s, Vh in axes:
        traces = (s**2).sum(axis=1, keepdims=True)
        least = _VANISHING * point.length**2 / len(blocks)
        shares.append(s**2 / np.maximum(traces, least))
        pulls = (U.conj() * (batch.take(point.gradient) @ adjoint(Vh))).real.sum(axis=1)
        alive = shares[-1] > _DEAD
        forces.append(np.divide(pulls, 2 * s, out=np.zeros_like(s), where=alive))
    noise = 2 * max(point.residual, -min(force.min() for force in forces))
    judged = (
        are_dying(*pair, noise, tolerance) for pair in zip(shares, forces, strict=True)
    )
    found, equations, last = [], point.manifold.equations, -1
    for dropped in zip(*judged, strict=True):
        pairs = list(zip(axes, dropped, shares, strict=True))
        Y = blocks.stacked(
            [U * (s * ~gone)[:, None] for (_, U, s, _), gone, _ in pairs]
        )
        count = sum((gone & (share > _DEAD)).sum() for _, gone, share in pairs)
        restored = equations.restore(Y) if count or Y.shape[1] < point.k else None
        if restored is not None and count != last:
            found.append(point.moved_to(restored))
        last = count
    return found
