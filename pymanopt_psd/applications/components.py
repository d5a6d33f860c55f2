"""Which blocks of rows a cost links: the connected components of grad f(X)."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix, gaussian, polar
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.costs.matrix_gradients import FromGradients

_MAX_PROBES = 500


def components(cost: Cost, blocks: Array) -> Array:
    """Number the components from zero, and give each block's number.

    Args:
        blocks: A factor, as a stack of blocks with orthonormal rows.
    """
    (m, d, k), rng = blocks.shape, np.random.default_rng(0)
    if isinstance(cost, LinearCost):
        gradient = cost.C
    else:  # At the solution itself, the gradient of a perfect fit is zero.
        elsewhere = polar(gaussian(rng, blocks.shape, blocks.dtype))
        gradient = FromGradients(cost, elsewhere.reshape(m * d, k))
    if isinstance(gradient, LinearOperator):
        return _probe(gradient, np.arange(m).repeat(d), rng)[::d]
    if sparse.issparse(gradient):
        rows, columns = gradient.nonzero()
        return _merge(m, rows // d, columns // d)
    return _merge(m, *gradient.reshape(m, d, m, d).any(axis=(1, 3)).nonzero())


def _merge(count: int, first: Array, second: Array) -> Array:
    """New numbers for ``count`` groups, once these pairs of them are joined."""
    links = sparse.coo_matrix(
        (np.ones(len(first), bool), (first, second)), (count,) * 2
    )
    return connected_components(links, directed=False)[1]


def _probe(S: Matrix, labels: Array, rng: np.random.Generator) -> Array:
    """Join the groups of rows that S links, from about log² n products with it.

    A random sample of groups sends a signal through S, then the same signal times
    each group's number. A row that hears only one group reads its number from the
    ratio, and a third signal, times a random tag, confirms it. Samples of every
    density take turns, so that rows with any number of neighbours get to hear one.
    """
    for probe in range(_MAX_PROBES):
        count = int(labels.max()) + 1
        tags, signal = rng.random(count), rng.standard_normal(len(labels))
        sample = rng.random(count) < 0.5 ** (1 + probe % count.bit_length())
        sent, tag = signal * sample[labels], tags[labels]
        V = np.column_stack([signal, signal * tag, sent, sent * labels, sent * tag])
        everyone, tagged, heard, numbered, proof = np.asarray(S @ V.astype(S.dtype)).T
        # Scaling by the tags commutes with S once no link is left between groups.
        if not abs(tagged - tag * everyone).max() > 1e-12 * abs(everyone).max():
            break
        rows = np.flatnonzero(heard)
        ratio, echo = numbered[rows] / heard[rows], proof[rows] / heard[rows]
        sender = np.rint(ratio.real).clip(0, count - 1).astype(np.intp)
        clear = (abs(ratio - sender) < 1e-3) & (abs(echo - tags[sender]) < 1e-8)
        labels = _merge(count, labels[rows[clear]], sender[clear])[labels]
    return labels
