"""The magnitudes of constraints and of a linear cost, read off or probed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, gaussian, polar
from pymanopt_psd._clock import tick
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.equilibration.logarithms import (
    CEILING,
    EXACT,
    FLOOR,
    Magnitudes,
)

_READ_COUNT, _READ_ORDER = 32, 400
"""Up to this many functions or operators, up to this order, are turned into
matrices."""
_DENSE_ENTRIES = 100_000
"""About this many entries are sampled from a block of dense matrices."""
_SINGLE_ENTRIES, _VOTES = 50_000, 4
"""Of more constraints on single entries, about ``_VOTES`` are read for each
variable."""
_COLUMNS = 12
_SWEEPS = 12
_EVEN = np.log(4)
"""A variable whose weight is within this factor of the median is left as it is."""
_INSENSITIVE = 0.2
"""Weights that grow more slowly than this power of d cannot be evened out by
scaling."""


def add_block(magnitudes: Magnitudes, block: ConstraintBlock) -> None:
    """Add a block. A nonsmooth term counts as the equation values = centre."""
    if block.nonsmooth and block.is_term:
        block = replace(
            block, lower=block.nonsmooth.centre, upper=block.nonsmooth.centre
        )
    source, count = block.map, block.map.count
    if isinstance(source, EntryMap):
        chosen = _sample(block)
        if source.mix is None:
            owner, slot, entries = chosen, chosen, np.ones(len(chosen))
        else:
            mix = source.mix if len(chosen) == count else source.mix[chosen]
            owner, slot, entries = sparse.find(mix)
            owner = chosen[owner]
        j, k = source.rows[slot], source.columns[slot] % source.n
        entries = entries * (source.squares[slot] > 0)
    elif count <= _READ_COUNT and source.n <= _READ_ORDER:
        identity: Array = np.eye(source.n, dtype=source.dtype)
        parts = [_upper(source.apply(y, identity)) for y in np.eye(count)]
        owner = np.repeat(np.arange(count), [len(part[0]) for part in parts])
        j, k, entries = map(np.concatenate, zip(*parts, strict=True))
    else:
        _add_by_products(magnitudes, block)
        return
    floors, ceilings = _floors_and_ceilings(block)
    signs = np.bincount(owner, np.sign(entries) * (j == k), count)
    definite = abs(signs) == np.bincount(owner, entries != 0, count)
    exact = definite & (block.lower == block.upper)
    bounds = [(floors * exact, EXACT), (floors * ~exact, FLOOR), (ceilings, CEILING)]
    magnitudes.add(owner, j, k, entries, bounds, is_ceiling=definite & (ceilings > 0))


def add_linear_cost(magnitudes: Magnitudes, problem: Problem) -> None:
    """Add tr(CX), as a constraint with no bound."""
    cost, n = problem.cost, problem.manifold.n
    G = unit_rows(n, problem.manifold.dtype)
    if cost.matrix is None and n > _READ_ORDER:
        d = equilibrate(
            lambda d: scaled_row_norms(d, cost.at(d[:, None] * G).gradient), n
        )
        magnitudes.add_scaling(d, [])
        return
    C = cost.at(np.eye(n)).gradient if cost.matrix is None else cost.matrix
    j, k, entries = _upper(C)
    magnitudes.add(np.zeros(len(j), int), j, k, entries, [])


def unit_rows(n: int, dtype: type, columns: int = _COLUMNS) -> Array:
    """A random factor with rows of norm one, and as near the identity as it can be."""
    G = gaussian(np.random.default_rng(0), (n, min(n, columns)), dtype)
    G = G / 4 + np.sqrt(n) * np.eye(n) if n <= columns else G
    return polar(G[:, None])[:, 0]


def scaled_row_norms(d: Array, gradient: Array) -> Array:
    """The norm of each row of a gradient, after scaling by d."""
    return d * np.hypot.reduce(abs(gradient), axis=1)


def equilibrate(weigh: Callable[[Array], Array], n: int) -> Array:
    """Ruiz's iteration: a scaling under which all variables weigh about the same.

    Args:
        weigh: The weight of each variable, under a given scaling.

    Returns:
        The scaling, with zero for a variable that has no weight.
    """
    x, power, last = np.zeros(n), 2.0, None
    for _ in range(_SWEEPS):
        tick()
        weights = weigh(np.exp(x))
        used = (weights > 0) & (weights < np.inf)
        if not used.any():
            break
        logs = np.log(weights, where=used, out=np.zeros(n))
        logs = (logs - np.median(logs[used])) * used
        if abs(logs).max() <= _EVEN:
            break
        if last is not None:  # Estimate the power of d that the weights follow.
            power = (last[0] - logs) @ last[1] / (last[1] @ last[1])
            if power < _INSENSITIVE and abs(logs).max() <= _EVEN + np.log(n):
                # No scaling evens out a star graph, whose centre weighs as much as all
                # its leaves together. Undo the last step.
                weigh(np.exp(x := x + last[1]))
                break
            power = np.clip(power, 1, 8)
        step = np.sign(logs) * np.maximum(abs(logs) - _EVEN / 2, 0) / power
        x, last = x - step, (logs, step)
    return np.exp(x) * used


def _sample(block: ConstraintBlock) -> Array:
    """The indices of the constraints to read: all, unless far fewer say as much."""
    source = block.map
    assert isinstance(source, EntryMap)
    if source.mix is None and source.count > _SINGLE_ENTRIES:
        ends = source.rows, source.columns % source.n
        degrees = np.bincount(np.concatenate(ends), minlength=source.n)
        draws = np.random.default_rng(0).random(source.count)
        draws *= np.minimum(*(degrees[end] for end in ends))
        return np.flatnonzero((draws < _VOTES) | (ends[0] == ends[1]))
    if not isinstance(source.mix, np.ndarray):
        return np.arange(source.count)
    enough = max(_DENSE_ENTRIES // len(source.rows), _READ_COUNT)
    floors, ceilings = _floors_and_ceilings(block)
    order = np.random.default_rng(0).permutation(block.map.count)
    kinds = (np.sign(floors) - np.sign(ceilings))[order]
    return np.sort(np.concatenate([order[kinds == k][:enough] for k in (-1, 0, 1)]))


def _add_by_products(magnitudes: Magnitudes, block: ConstraintBlock) -> None:
    source, (floors, ceilings) = block.map, _floors_and_ceilings(block)
    G, rng = unit_rows(source.n, source.dtype), np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], (3, source.count))

    def size(bounds: Array, norms: Array, quantile: float) -> float:
        known = (bounds > 0) & (norms > 0)
        ratios = np.log(bounds[known] / norms[known])
        return float(np.exp(np.quantile(ratios, quantile))) if known.any() else 0.0

    def weigh(d: Array) -> Array:
        # A constraint with a distant floor weighs less, so its variables grow.
        norms = source.magnitudes(d)
        if common := size(floors, norms, 0.5):
            norms = np.where(floors, floors / common, norms)
        y = signs / np.where(norms, norms, np.inf)
        images = [source.apply(each, d[:, None] * G) for each in y]
        return scaled_row_norms(d, np.hstack(images))

    d = equilibrate(weigh, source.n)
    norms = source.magnitudes(d)
    sizes = (size(floors, norms, 0.7), FLOOR), (size(ceilings, norms, 0.3), CEILING)
    magnitudes.add_scaling(d, list(sizes))


def _floors_and_ceilings(block: ConstraintBlock) -> tuple[Array, Array]:
    """Floors are bounds that X = 0 violates. Otherwise the larger is a ceiling."""
    floors = abs(np.clip(0, block.lower, block.upper))
    finite = np.nan_to_num([-block.lower, block.upper], posinf=0.0).max(axis=0)
    return floors, np.where(floors, 0.0, finite)


def _upper(A: Matrix) -> tuple[Array, Array, Array]:
    """The places of one triangle, and the coefficient of each entry of X there."""
    j, k, entries = sparse.find(sparse.triu(sparse.coo_array(A)))
    return j, k, np.where(j == k, entries.real, 2 * abs(entries))
