"""Traceable operations on stacks of matrices, for use in rules."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np

from pymanopt_psd._arrays import Array

Pull = Callable[[Any], Any]
Rules = dict[Any, Callable[..., Pull | None]]


def transposed(A: Any) -> Any:
    return anp.swapaxes(A, -1, -2)


def conjugated(A: Any) -> Any:
    return anp.conj(A) if anp.iscomplexobj(A) else A


def adjoint(A: Any) -> Any:
    return conjugated(transposed(A))


def triangle(A: Any, UPLO: str = "L") -> Array:
    """Ones in one triangle of the square A, and halves on its diagonal."""
    n = anp.shape(A)[-1]
    lower = np.tri(n) - np.eye(n) / 2
    return lower if UPLO.upper() == "L" else lower.T


def completed(A: Any) -> Any:
    """The Hermitian matrix that LAPACK reads from the lower triangle of A."""
    half = A * triangle(A)
    return half + adjoint(half)


def folded(G: Any, UPLO: str = "L") -> Any:
    """From the cotangent of a Hermitian matrix, that of the triangle that was read."""
    return (G + adjoint(G)) * triangle(G, UPLO)
