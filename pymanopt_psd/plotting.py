"""Plots of results. Each draws on the axes given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymanopt_psd._extras import missing_extra

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise missing_extra("plots need Matplotlib", "plot") from error

__all__ = [
    "plot_convergence",
    "plot_homotopy",
    "plot_loadings",
    "plot_poses",
    "plot_spectrum",
]


def plot_convergence(result: Any, ax: Axes | None = None) -> Axes:
    """The paper's Figure 1: the cost by iteration, with the rank along the top.

    The right-hand axis shows how far below zero the dual matrix's smallest
    eigenvalue lies, at the iterations where it was examined, and the violation of
    any extra constraints.

    Args:
        result: The solver's result, or an application's.
        ax: The axes to draw on; new ones by default.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> C = np.random.default_rng(0).standard_normal((30, 30))
        >>> result = psd.minimize(psd.LinearCost(C), psd.Elliptope(30))
        >>> psd.plotting.plot_convergence(result).figure.savefig("convergence.png")
    """
    ax, history = _axes(ax), getattr(result, "relaxation", result).history
    ax.plot([record.cost for record in history], ".-" if len(history) < 40 else "-")
    ax.set_xlabel("iteration")
    if len(history) == 1:
        ax.set_xlim(-0.5, 0.5)
    ax.set_ylabel("cost", color="C0")
    ax.xaxis.set_major_locator(_whole_numbers())

    ranks = np.array([record.rank for record in history])
    changes = np.flatnonzero(np.diff(ranks, prepend=0))
    # A digit is about eight points wide, and one more separates two labels.
    points = ax.get_window_extent().width * 72 / ax.figure.dpi
    spacing = len(history) * 8 * (len(str(ranks.max(initial=0))) + 1) / points
    labelled = list(changes[:1])
    for change in changes[:0:-1]:  # From the end, so that the final rank is shown.
        if all(abs(change - other) >= spacing for other in labelled):
            labelled.append(change)
        elif change == changes[-1]:
            labelled = [change]
    for change in changes if len(changes) <= 40 else labelled:
        ax.axvline(int(change), color="0.88", linewidth=0.8, zorder=0)
    top = ax.secondary_xaxis("top")
    top.set_xticks(labelled, [str(rank) for rank in ranks[labelled]])
    top.set_xlabel("rank")

    depths = {
        iteration: -record.min_eigenvalue
        for iteration, record in enumerate(history)
        if record.min_eigenvalue is not None and -np.inf < record.min_eigenvalue < 0
    }
    violations = [record.violation or np.nan for record in history]  # No log of zero.
    violated = any(record.violation for record in history)
    if depths or violated:
        right: Any = ax.twinx()
    if depths:
        name = r"$-\lambda_{\min}(S_Y)$"
        right.semilogy(*zip(*depths.items(), strict=True), "o--C1", ms=4, label=name)
        right.set_ylabel(name, color="C1")
    if violated:
        right.semilogy(violations, ".-C2", ms=3, label="violation")
        right.set_ylabel("violation", color="C2")
    if depths and violated:
        right.set_ylabel(f"{name} and violation", color="black")
        right.legend(loc="center right")  # By then each line is high or low.
    return ax


def plot_spectrum(result: Any, ax: Axes | None = None) -> Axes:
    """The eigenvalues of X, one for each column of Y, on a logarithmic axis.

    Args:
        result: The solver's result, or an application's. Each factor of a product gets
            a line of its own.
        ax: The axes to draw on; new ones by default.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> C = np.random.default_rng(0).standard_normal((30, 30))
        >>> result = psd.minimize(psd.LinearCost(C), psd.Elliptope(30))
        >>> psd.plotting.plot_spectrum(result).figure.savefig("spectrum.png")
    """
    ax, point = _axes(ax), getattr(result, "relaxation", result).point
    factors = point if isinstance(point, list) else [point]
    spectra = [np.linalg.svd(Y, compute_uv=False) ** 2 for Y in factors]
    joined = np.concatenate(spectra)
    # Show a decade, or the axis has no plain label.
    if joined.min() > joined.max() / 10:
        ax.set_ylim(joined.max() / 12, joined.max() * 2)
    for index, values in enumerate(spectra):
        style = "o-" if len(factors) > 1 else "o"
        ax.semilogy(
            np.arange(1, len(values) + 1), values, style, label=f"factor {index}"
        )
    if 1 < len(factors) <= 10:
        ax.legend()
    width = max(map(len, spectra))
    ax.set(xlabel="index", ylabel="eigenvalue of X", xlim=(0.5, width + 0.5))
    ax.xaxis.set_major_locator(_whole_numbers())
    return ax


def plot_loadings(
    result: Any, ax: Axes | None = None, *, labels: Sequence[Any] | None = None
) -> Axes:
    """The loadings of a sparse principal component.

    Args:
        result: What ``sparse_pca`` returned.
        labels: The variables' names. With them and a short support, only the
            non-zero loadings are drawn, each beside its name.
        ax: The axes to draw on; new ones by default.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> data = np.random.default_rng(0).standard_normal((40, 10))
        >>> result = psd.sparse_pca(data, rho=5)
        >>> psd.plotting.plot_loadings(result).figure.savefig("loadings.png")
    """
    loadings = np.asarray(result.loadings)
    support = np.flatnonzero(loadings)
    if labels is not None and len(labels) != len(loadings):
        raise ValueError(
            f"there are {len(labels)} labels for {len(loadings)} variables."
        )
    ax = _axes(ax)
    if labels is not None and len(support) <= 30:
        names = [_shortened(label) for label in labels]
        height = ax.get_window_extent().height * 72 / ax.figure.dpi
        rows, size = range(len(support)), min(10, 0.9 * height / (len(support) + 1))
        ax.barh(rows, loadings[support])
        ax.set_yticks(rows, [names[i] for i in support], parse_math=False, size=size)
        ax.axvline(0, color="0.5", linewidth=0.8)
        ax.set(xlabel="loading", ylim=(len(support), -1))
    else:
        ax.vlines(support, 0, loadings[support])
        ax.plot(support, loadings[support], ".")
        ax.axhline(0, color="0.5", linewidth=0.8)
        ax.set(xlabel="variable", ylabel="loading", xlim=(-1, len(loadings)))
        ax.xaxis.set_major_locator(_whole_numbers())
    ax.set_title(f"{len(support)} of {len(loadings)} non-zero")
    return ax


def plot_homotopy(result: Any, ax: Axes | None = None) -> Axes:
    """The paper's Figure 8: the relaxed and rounded values meet as Z reaches rank one.

    Args:
        result: What ``sparse_pca(..., method="homotopy")`` returned.
        ax: The axes to draw on; new ones by default.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> data = np.random.default_rng(0).standard_normal((40, 10))
        >>> result = psd.sparse_pca(data, rho=5, method="homotopy")
        >>> psd.plotting.plot_homotopy(result).figure.savefig("homotopy.png")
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


def plot_poses(
    result: Any, ax: Axes | None = None, *, translations: Any = None
) -> Axes:
    """A map: the trajectory and its loop closures, on equal axes.

    The trajectory is the edges between poses that are next to each other in ``nodes``.
    Every other edge is a loop closure, and a pose with no edge is a dot.

    Args:
        result: What ``optimize_poses`` returned; or a ``PoseGraph``, with
            ``translations``.
        ax: The axes to draw on; new ones by default. Poses in space are seen from above
            unless the axes have ``projection="3d"``, as new ones do.
        translations: Another estimate to draw: n positions, in the order of ``nodes``.

    Returns:
        The axes.

    Examples:
        >>> import pymanopt_psd as psd
        >>> graph = psd.PoseGraph([(0, 1), (1, 2), (2, 0)], [2.1] * 3, [(1, 0)] * 3)
        >>> psd.plotting.plot_poses(psd.optimize_poses(graph)).figure.savefig("map.png")
        >>> ax = psd.plotting.plot_poses(graph, translations=[(0, 0), (1, 0), (1, 1)])
    """
    graph = getattr(result, "graph", result)
    if translations is None and graph is result:
        raise TypeError(
            "give the result of optimize_poses, or a graph and translations."
        )
    points = np.asarray(
        result.translations if translations is None else translations, float
    )
    if points.shape != (shape := (len(graph.nodes), graph.d)):
        raise ValueError(f"translations must have shape {shape}, not {points.shape}.")
    ax = _axes(ax, projection="3d" if graph.d == 3 else None)
    spatial = ax.name == "3d"
    points = np.pad(points, [(0, 0), (0, 1)])[:, : 3 if spatial else 2]

    steps = abs(graph.ends[:, 0] - graph.ends[:, 1]) == 1
    gapped = np.vstack([points, np.full(points.shape[1], np.nan)])
    for label, ends, color, width, layer in (
        ("trajectory", graph.ends[steps], "C0", 1.0, 3),
        ("loop closures", graph.ends[~steps], "C1", 0.5, 2),
    ):
        # A line for each edge is slow, and a single one for all overflows Agg.
        for first in range(0, len(ends), 1000):
            path = np.insert(ends[first : first + 1000], 2, -1, axis=1).ravel()
            name = None if first else label
            ax.plot(*gapped[path].T, color=color, lw=width, zorder=layer, label=name)
    if len(alone := np.delete(points, graph.ends.ravel(), axis=0)):
        ax.plot(*alone.T, ".C0")
    ax.set(xlabel="x", ylabel="y", **({"zlabel": "z"} if spatial else {}))
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(loc="upper right")  # To search for the best place takes seconds.
    return ax


def _shortened(label: Any) -> str:
    """The label on one line, without its middle if it would crowd out the plot."""
    text = " ".join(str(label).split())
    return text if len(text) <= 32 else f"{text[:19]}…{text[-12:]}"


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def _axes(ax: Axes | None, projection: str | None = None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained", subplot_kw={"projection": projection})[
        1
    ]
