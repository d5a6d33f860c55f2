"""The penalty for bounds on most entries of X, and its gradient, in one pass."""

from __future__ import annotations

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel


@kernel
def penalize_runs(
    Yt: Array,
    runs: Array,
    table: Array,
    shifts: Array,
    penalties: Array,
    out: Array,
    scratch: Array,
) -> float:
    """The sum of rho (r² - shift²) / 2, for the residual r of each shifted entry.

    Args:
        Yt, out: The transposes of a real Y, whose width is a multiple of two, and of
            the array to which the gradient is added.
        runs: For each run of neighbouring entries, its row, first column and length.
        table: The factor, the lower bound and the upper bound of each entry in turn.
    """
    value, start = 0.0, 0
    for run in range(len(runs)):
        i, first, count = runs[run, 0], runs[run, 1], runs[run, 2]
        w, own = scratch[:count], slice(start, start + count)
        w[:] = 0
        for c in range(0, len(Yt), 2):
            a, b, u, v = Yt[c, i], Yt[c + 1, i], Yt[c, first:], Yt[c + 1, first:]
            for j in range(count):
                w[j] += a * u[j] + b * v[j]
        factors, lower, upper = table[0, own], table[1, own], table[2, own]
        shift, rho, start = shifts[own], penalties[own], start + count
        for j in range(count):
            shifted = factors[j] * w[j] - shift[j]
            below, above = shifted - lower[j], shifted - upper[j]
            residual = (below if below < 0 else 0.0) + (above if above > 0 else 0.0)
            value += rho[j] * (residual + shift[j]) * (residual - shift[j])
            w[j] = rho[j] * factors[j] * residual
        for c in range(len(Yt)):
            a, u, target, total = Yt[c, i], Yt[c, first:], out[c, first:], 0.0
            for j in range(count):
                total += w[j] * u[j]
                target[j] += a * w[j]
            out[c, i] += total
    return value / 2


@kernel
def penalize(
    values: Array,
    scales: Array,
    lower: Array,
    upper: Array,
    shifts: Array,
    penalties: Array,
) -> float:
    """The same sum for any values. Twice its derivatives take their place."""
    value = 0.0
    for e in range(len(values)):
        scaled = scales[e] * values[e]
        shifted = scaled - shifts[e]
        nearest = min(max(shifted, lower[e]), upper[e])
        excess = scaled - nearest
        value += penalties[e] * (excess - 2 * shifts[e]) * excess
        values[e] = 2 * penalties[e] * scales[e] * (shifted - nearest)
    return value / 2
