"""Constraints on the block-diagonal X of a product, rewritten for its stacked Y."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout


def in_layout(block: ConstraintBlock, layout: Layout) -> ConstraintBlock:
    """Rewrite constraints on the entries of the user's X for those of G = YYᵀ."""
    if not isinstance(layout, ProductLayout):
        return block
    source, blocks = block.map, layout.blocks
    if not isinstance(source, EntryMap):
        raise TypeError(
            "on a Product its matrices must be arrays, dense or sparse. For operators, "
            "write a FunctionConstraint."
        )
    mix = (
        sparse.eye_array(source.count, format="csr")
        if source.mix is None
        else source.mix
    )
    is_imaginary, columns = np.divmod(source.columns, source.n)
    layout.require_inside(source.rows, columns)
    i, j = layout.places[source.rows], layout.places[columns]
    left, right, spread = stacked_entries(blocks, i, j, is_imaginary)
    return replace(block, map=EntryMap(left, right, mix @ spread, blocks.n, float))


def stacked_entries(
    blocks: Blocks, i: Array, j: Array, is_imaginary: Array
) -> tuple[Array, Array, sparse.csr_array]:
    """Some entries of G, and the matrix that combines them into these parts of X.

    With a prime for the row of an imaginary part, Re X_ij = G_ij + G_i'j' and
    Im X_ij = G_i'j - G_ij'.
    """
    below_i, below_j = blocks.partners[i], blocks.partners[j]
    is_complex = below_i != i
    present = ~((is_imaginary == 1) & (~is_complex | (i == j)))
    left = np.append(
        np.where(is_imaginary, below_i, i), np.where(is_imaginary, i, below_i)
    )
    right = np.append(j, below_j)
    signs = np.append(present, present * is_complex * (1.0 - 2 * is_imaginary))
    kept = np.flatnonzero(signs) if signs.any() else np.zeros(1, int)
    spread = sparse.csr_array(
        (signs[kept], (kept % len(i), np.arange(len(kept)))), (len(i), len(kept))
    )
    return left[kept], right[kept], spread
