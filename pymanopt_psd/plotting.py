"""Plots of results. Each draws on the axes given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "plots need Matplotlib: install the extra pymanopt_psd[plot]."
    ) from error

__all__ = ["plot_convergence", "plot_homotopy", "plot_loadings", "plot_spectrum"]


def plot_convergence(result: Any, ax: Axes | None = None) -> Axes:
    """The paper's Figure 1: the cost by iteration, with the rank along the top.

    The right-hand axis shows how far below zero the dual matrix's smallest
    eigenvalue lies, at the iterations where it was examined.

    Args:
        result: The driver's result, or an application's.
    """
    ax, history = _axes(ax), getattr(result, "relaxation", result).history
    ax.plot([record.cost for record in history], ".-" if len(history) < 40 else "-")
    ax.set_xlabel("iteration")
    ax.set_ylabel("cost", color="C0")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))

    ranks = np.array([record.rank for record in history])
    changes = np.flatnonzero(np.diff(ranks, prepend=0))
    labelled: list[int] = []
    for change in changes[::-1]:  # From the end, so that the final rank is shown.
        ax.axvline(change, color="0.88", linewidth=0.8, zorder=0)
        if not labelled or labelled[-1] - change >= len(history) / 25:
            labelled.append(change)
    top = ax.secondary_xaxis("top")
    top.set_xticks(labelled, [str(rank) for rank in ranks[labelled]])
    top.set_xlabel("rank")

    depths = {
        iteration: -record.min_eigenvalue
        for iteration, record in enumerate(history)
        if record.min_eigenvalue is not None and record.min_eigenvalue < 0
    }
    if depths:
        right: Any = ax.twinx()
        right.semilogy(list(depths), list(depths.values()), "o--", color="C1", ms=4)
        right.set_ylabel(r"$-\lambda_{\min}(S_Y)$", color="C1")
    return ax


def plot_spectrum(result: Any, ax: Axes | None = None) -> Axes:
    """The eigenvalues of X = YY*, one for each column of Y, on a logarithmic axis.

    Args:
        result: The driver's result, or an application's.
    """
    ax, Y = _axes(ax), getattr(result, "relaxation", result).point
    values = np.linalg.svd(Y, compute_uv=False) ** 2
    ax.semilogy(np.arange(1, len(values) + 1), values, "o")
    ax.set(xlabel="index", ylabel="eigenvalue of X")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def plot_loadings(
    result: Any, ax: Axes | None = None, *, labels: Sequence[Any] | None = None
) -> Axes:
    """The loadings of a sparse principal component.

    Args:
        result: What ``sparse_pca`` returned.
        labels: The variables' names. With them and a short support, only the
            non-zero loadings are drawn, each under its name.
    """
    ax, loadings = _axes(ax), np.asarray(result.loadings)
    support = np.flatnonzero(loadings)
    if labels is not None and len(labels) != len(loadings):
        raise ValueError(
            f"there are {len(labels)} labels for {len(loadings)} variables."
        )
    if labels is not None and len(support) <= 40:
        names = [str(label) for label in np.asarray(labels, object)[support]]
        ax.bar(range(len(support)), loadings[support])
        ax.set_xticks(range(len(support)), names, rotation=90, parse_math=False)
    else:
        ax.vlines(support, 0, loadings[support])
        ax.plot(support, loadings[support], ".")
        ax.set(xlabel="variable", xlim=(-1, len(loadings)))
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(ylabel="loading", title=f"{len(support)} of {len(loadings)} non-zero")
    return ax


def plot_homotopy(result: Any, ax: Axes | None = None) -> Axes:
    """The paper's Figure 8: the relaxed and rounded values meet as Z reaches rank one.

    Args:
        result: What ``sparse_pca(..., method="homotopy")`` returned.
    """
    path = getattr(result, "path", None)
    if not path:
        raise ValueError("this result has no path: use sparse_pca(method='homotopy').")
    ax, tops = _axes(ax), [step.top_eigenvalue for step in path]
    ax.plot(tops, [step.relaxed for step in path], "o-", label="relaxed, $f_{ccv}$")
    ax.plot(tops, [step.rounded for step in path], "s--", label="rounded, $f_{EVD}$")
    ax.axhline(result.upper_bound, color="0.5", linestyle=":", label="upper bound")
    ax.set(
        xlabel=r"$\lambda_{\max}(Z)$, as $\mu$ rises from 0 to 1", ylabel="objective"
    )
    ax.legend()
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
