"""The entry point of sparse PCA: check the input, and run a method."""

from __future__ import annotations

from typing import Any

from pymanopt_psd._arrays import as_real
from pymanopt_psd.applications.sparse_pca.covariance import Covariance
from pymanopt_psd.applications.sparse_pca.l1 import L1
from pymanopt_psd.applications.sparse_pca.result import SparsePCAResult
from pymanopt_psd.applications.sparse_pca.spectral import Homotopy, Spectral
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.manifolds.spectahedron import Spectahedron

METHODS = ("l1", "spectral", "homotopy")
_KAPPA = 1e-4
_KAPPA_RANGE = (1e-12, 1.0)


def sparse_pca(
    data: Any = None,
    rho: float | None = None,
    method: str = "spectral",
    *,
    covariance: Any = None,
    kappa: float = _KAPPA,
    initial_point: Any = None,
    **options: Any,
) -> SparsePCAResult:
    """Find a unit vector x with few non-zeros and a large variance xᵀ Sigma x.

    Args:
        data: The m x n matrix A, with samples in rows. It is used as given, so
            that Sigma = AᵀA: centre or scale it first if that is wanted.
        rho: The penalty, in the units of Sigma: at least zero, which gives ordinary
            PCA, and below the largest diagonal entry of Sigma.
        method: ``"spectral"`` maximizes xᵀ Sigma x - rho Card(x) through the
            relaxation (27), in work linear in n. ``"homotopy"`` goes on to deform
            that solution to rank one through (29). ``"l1"`` maximizes
            xᵀ Sigma x - rho ‖x‖₁² through (23), and holds n x n arrays.
        covariance: Sigma itself, in place of ``data``.
        kappa: The smoothing of (24), which only ``"l1"`` uses.
        initial_point: A factor of norm one, such as ``relaxation.point`` of an
            earlier result. It has m rows, or n for ``"l1"`` or with ``covariance``.
        **options: Those of ``minimize``. ``max_time`` and Ctrl-C end the whole
            solve, and still give loadings and a valid bound. ``max_rank=1`` with
            ``"l1"`` is the rank-one heuristic of the paper's Table 4.

    Returns:
        A ``SparsePCAResult``, with the ``loadings``, their ``value``, and an
        ``upper_bound`` on that of any others.

    Raises:
        ValueError: If the input is malformed, or rho is so large that no variable
            is worth its penalty. The message then gives the useful range.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> data = np.random.default_rng(0).standard_normal((40, 10))
        >>> data[:, :3] += 3 * data[:, :1]
        >>> psd.sparse_pca(data, rho=50).support.tolist()
        [0, 1, 2]
    """
    if (data is None) == (covariance is None):
        raise TypeError("give either data or covariance, and not both.")
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, not {method!r}.")
    rho, kappa = as_real(rho, "rho"), as_real(kappa, "kappa")
    low, high = _KAPPA_RANGE
    if not low <= kappa <= high:
        raise ValueError(f"kappa must lie between {low:g} and {high:g}, not {kappa:g}.")
    stages = Stages(Spectahedron, **options)
    Sigma = (
        Covariance.of_matrix(covariance) if data is None else Covariance.of_data(data)
    )
    return solve(Sigma, rho, method, stages, kappa, initial_point)


def solve(
    covariance: Covariance,
    rho: float,
    method: str,
    stages: Stages,
    kappa: float = _KAPPA,
    initial_point: Any = None,
) -> SparsePCAResult:
    """``sparse_pca``, for a covariance that is already checked and factored."""
    limit = covariance.largest_variance
    # The factor's variances differ from the data's by rounding. rho must be below both.
    if not 0 <= rho < min(limit, covariance.variances.max()):
        reason = "leaves no variable" if rho > 0 else "is not a penalty"
        raise ValueError(
            f"rho = {rho:.6g} {reason}. The useful range is 0 <= rho < {limit:.6g}, "
            "the largest variance of a single variable."
        )
    if method == "l1":
        return L1(covariance, rho, stages, kappa).solve(initial_point)
    kind = Spectral if method == "spectral" else Homotopy
    return kind(covariance, rho, stages).solve(initial_point)
