"""Derivatives that autograd lacks.

A rule takes a function's output and arguments. It returns the transpose of the
derivative in the first argument, or None to leave the case to autograd. Rules are
written with ``autograd.numpy``, so that they can be differentiated in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
from autograd.core import primitive_vjps

Pull = Callable[[Any], Any]


def _eigvalsh(_: Any, A: Any, UPLO: str = "L") -> Pull:
    pair = anp.linalg.eigh(A, UPLO)
    pull = primitive_vjps[anp.linalg.eigh]((0,), pair, (A, UPLO), {})
    return lambda g: pull((g, anp.zeros(anp.shape(A))))[0]


def _svdvals(_: Any, A: Any) -> Pull:
    return _singular_values(anp.linalg.svd(A, full_matrices=False))


def _svd(
    triple: Any, A: Any, full_matrices: bool = True, compute_uv: bool = True
) -> Pull | None:
    """Autograd divides by differences of singular values even where it need not."""
    if not compute_uv:
        return None

    def pull(g: Any) -> Any:
        if anp.any(g[0]) or anp.any(g[2]):
            usual = primitive_vjps[anp.linalg.svd]((0,), triple, (A, full_matrices), {})
            return usual(g)[0]
        return _singular_values(triple)(g[1])

    return pull


def _singular_values(triple: Any) -> Pull:
    U, s, Vh = triple
    k = anp.shape(s)[-1]
    return lambda g: anp.conj((U[..., :k] * g[..., None, :]) @ Vh[..., :k, :])


RULES: dict[Any, Callable[..., Pull | None]] = {
    anp.linalg.eigvalsh: _eigvalsh,
    anp.linalg.svd: _svd,
}
if hasattr(anp.linalg, "svdvals"):  # From NumPy 2.
    RULES[anp.linalg.svdvals] = _svdvals
