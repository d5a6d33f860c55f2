"""Equilibration by logarithms, in the manner of Curtis and Reid.

Choose d, and a factor r_i for each constraint, that bring every |r_i A_ijk d_j d_k| and
every |r_i b_i| near one. In logarithms that is a linear regression, so the result does
not depend on the user's units.

The regression uses an asymmetric Huber loss, whose slope far from zero is called a
residual's pull. A small entry does no harm, and may be only rounding error, so it has a
weak pull. So has a distant bound that X = 0 satisfies. Rounding errors can fill most of
a matrix and outvote its true entries, so an entry that is tiny in the user's data
affects d only where nothing else determines it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd._clock import tick

_STRONG, _WEAK, _FAINT = 2.0, 0.4, 1e-4
"""The pull of a residual that matters, of one that is harmless, and of one that only
breaks ties."""
FLOOR, CEILING, EXACT = (_STRONG, _WEAK), (_FAINT, _STRONG), (2 * _STRONG, 2 * _STRONG)
"""The pulls of a bound that is above, and below, its constraint's entries. X must be at
least as large as a floor, at most as large as a ceiling, or both."""
_TINY = 1e-8
"""An entry below this share of the largest in its matrix may be rounding error."""
_ENTRIES_PER_VARIABLE = 12
"""In a large block, a denser matrix is sampled down to about this many entries for each
variable; or to twice as many in all, if there are very many matrices."""
_SAMPLED_ABOVE = 20_000
"""The number of entries from which a block counts as large."""
_DENSE = 250_000
"""Up to this many entries, the normal equations are formed as arrays."""
_REWEIGHTINGS, _SETTLED = 30, 0.1
"""The most rounds of reweighted least squares, and the change in log d at which they
end."""
_SHORTFALL = 1e3
"""No chance makes a given entry of X so many times its expected size."""
_RIDGE = 1e-10
"""Keeps the normal equations definite where the data leave a scale undetermined."""


class _Terms(NamedTuple):
    """The regression's residuals log + x[j] + x[k] + log r[owner], for x = log d.

    ``owner`` is the index of the constraint. A bound has j = k = n, and x[n] is zero.
    ``above`` and ``below`` are the pulls of a positive and of a negative residual.
    """

    owner: Array
    j: Array
    k: Array
    log: Array
    weight: Array
    above: Array
    below: Array


class Magnitudes:
    """Collects the entries and bounds of constraints, and fits a scaling to them.

    Attributes:
        has_size: Whether any bound has been added.
    """

    def __init__(self, n: int) -> None:
        self.n, self.count, self.has_size = n, 0, False
        self._terms: list[_Terms] = []

    def add(
        self,
        owner: Array,
        j: Array,
        k: Array,
        entries: Array,
        bounds: list[tuple[Array, tuple[float, float]]],
        is_data: bool = True,
        is_ceiling: Array | None = None,
    ) -> None:
        """Add constraints, where ``entries`` multiply X[j, k] in constraint ``owner``.

        Args:
            bounds: Pairs of a magnitude for each constraint, zero where there is none,
                and a kind such as ``FLOOR``.
            is_data: Whether the entries are the user's, and so may be rounding.
            is_ceiling: The constraints that only cap a sum of squares. One with several
                equal entries caps a trace, which is no sign that its variables are
                alike.
        """
        count = int(owner.max(initial=-1)) + 1
        sizes = np.bincount(owner, entries != 0, count)
        bounds = [(np.where(sizes, b[:count], 0), kind) for b, kind in bounds]
        bounded = sum((b != 0 for b, _ in bounds), np.zeros(count)) > 0
        kept = (entries != 0) & (bounded | (sizes > 1))[owner]  # Others say nothing.
        largest = np.zeros(count)
        np.maximum.at(largest, owner, abs(entries))
        if len(owner) > _SAMPLED_ABOVE:
            each = max(_SAMPLED_ABOVE / count, _ENTRIES_PER_VARIABLE)
            chances = min(_ENTRIES_PER_VARIABLE * self.n, 2 * each) / sizes.clip(1)
            kept &= (j == k) | (
                np.random.default_rng(0).random(len(owner)) < chances[owner]
            )
        owner, j, k, entries = (part[kept] for part in (owner, j, k, entries))
        # A constraint has about one vote on each of its variables, however dense it is.
        weights = np.minimum(1.0, self.n / np.bincount(owner, minlength=count).clip(1))
        is_faint = abs(entries) < _TINY * largest[owner] * is_data
        if is_ceiling is not None:
            is_even = np.bincount(owner, abs(entries) < largest[owner], count) == 0
            is_faint |= (is_ceiling[:count] & is_even & (sizes > 1))[owner]
        pulls = np.where(is_faint, _FAINT, _WEAK)
        self._append(owner, j, k, entries, weights[owner], (_STRONG, pulls))
        for b, kind in bounds:
            index = np.flatnonzero(b)
            # Terms of one sign add up, and others add like a random walk.
            terms = sizes[index] ** (1.0 if kind is EXACT else 0.5)
            none = np.full(len(index), self.n)
            self._append(index, none, none, b[index] / terms, np.ones(len(index)), kind)
            self.has_size |= len(index) > 0
        self.count += count

    def add_scaling(
        self, d: Array, sizes: list[tuple[float, tuple[float, float]]]
    ) -> None:
        """Add a measurement that the scaling is proportional to d, wherever d > 0.

        Args:
            sizes: Pairs of an s for which X[j, j] is about s d[j]², and a kind.
        """
        j = np.flatnonzero(d)
        terms = {FLOOR: len(j) ** 0.5, CEILING: len(j) ** 0.5}
        bounds = [(np.array([s * terms[kind]]), kind) for s, kind in sizes]
        self.add(np.zeros(len(j), int), j, j, d[j] ** -2.0, bounds, is_data=False)

    def fit(self) -> Array:
        """The scaling d. A variable with no data gets the others' geometric mean."""
        n, x = self.n, np.zeros(self.n + 1)
        if not sum(len(part.owner) for part in self._terms):
            return np.ones(n)
        terms = _Terms(*map(np.concatenate, zip(*self._terms, strict=True)))
        terms = terms._replace(owner=np.unique(terms.owner, return_inverse=True)[1])
        is_faint = np.minimum(terms.above, terms.below) == _FAINT
        weights = terms.weight * np.where(is_faint, _FAINT, 1.0)
        for _ in range(_REWEIGHTINGS):
            tick()
            residuals = _centred(terms, weights, x)
            step = _least_squares(terms, weights, residuals, n)
            x[:n] += step
            residuals = _centred(terms, weights, x)
            pulls = np.where(residuals > 0, terms.above, terms.below)
            last, weights = weights, terms.weight * pulls / abs(residuals).clip(pulls)
            if abs(step).max() < _SETTLED and (weights < 2 * last).all():
                break
        x = _raised(terms, x)
        used = np.isin(np.arange(n), [terms.j, terms.k])
        return np.exp(np.where(used, x[:n], x[:n][used].mean()))

    def _append(
        self,
        owner: Array,
        j: Array,
        k: Array,
        values: Array,
        weights: Array,
        kind: tuple[float, float | Array],
    ) -> None:
        above, below = (np.full(len(owner), pull) for pull in kind)
        logs = np.log(abs(values))
        self._terms.append(
            _Terms(owner + self.count, j, k, logs, weights, above, below)
        )


def _raised(terms: _Terms, x: Array) -> Array:
    """x, raised where an entry of X is known to be far larger than it expects.

    The many small entries of a decaying matrix can outvote the few large ones.
    """
    n = len(x) - 1
    is_bound, counts = terms.j == n, np.bincount(terms.owner)
    floors = np.full(len(counts), -np.inf)
    chosen = is_bound & (terms.above >= _STRONG)
    floors[terms.owner[chosen]] = terms.log[chosen]
    excess = floors[terms.owner] - (terms.log + x[terms.j] + x[terms.k])
    is_short = ~is_bound & (counts[terms.owner] == 2) & (excess > np.log(_SHORTFALL))
    rises = np.zeros(n + 1)
    for ends in terms.j, terms.k:
        np.maximum.at(rises, ends[is_short], excess[is_short] / 2)
    return x + rises


def _centred(terms: _Terms, weights: Array, x: Array) -> Array:
    """The residuals, with the best factor r_i for each constraint."""
    residuals = terms.log + x[terms.j] + x[terms.k]
    means = np.bincount(terms.owner, weights * residuals) / np.bincount(
        terms.owner, weights
    )
    return residuals - means[terms.owner]


def _least_squares(terms: _Terms, weights: Array, residuals: Array, n: int) -> Array:
    """The step in x, by the normal equations with the factors r_i eliminated."""
    totals = np.bincount(terms.owner, weights)
    dense = (len(totals) + n) * n <= _DENSE
    ends, others = np.append(terms.j, terms.k), np.append(terms.k, terms.j)
    twice = np.tile(weights, 2)

    def table(rows: Array, count: int) -> Matrix:
        if dense:
            flat = np.bincount(rows * (n + 1) + ends, twice, count * (n + 1))
            return flat.reshape(count, n + 1)[:, :n]
        return sparse.csr_array((twice, (rows, ends)), (count, n + 1))[:, :n]

    links, shares = (
        table(others, n + 1)[:n],
        table(np.tile(terms.owner, 2), len(totals)),
    )
    own = np.bincount(ends, twice, n + 1)[:n] + _RIDGE
    target = -np.bincount(ends, twice * np.tile(residuals, 2), n + 1)[:n]
    if dense:
        normal = np.diag(own) + links - shares.T @ (shares / totals[:, None])
        return np.linalg.solve(normal, target)
    transpose = shares.T.tocsr()

    def product(v: Array) -> Array:
        return own * v + links @ v - transpose @ (shares @ v / totals)

    jacobi = sparse.diags_array(1 / own)
    normal = LinearOperator((n, n), product, dtype=float)
    return cg(normal, target, rtol=1e-6, maxiter=100, M=jacobi)[0]
