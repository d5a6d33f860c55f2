"""Derivatives of eigenvalue, singular value and Cholesky decompositions.

The vectors' share is left out only where the vectors are unused. A cotangent that
merely equals zero still has a derivative, which the Hessian needs. At repeated values
that share is NaN. A complex vector is defined up to a phase, which a cost must ignore.
"""

from __future__ import annotations

from typing import Any

import autograd.numpy as anp
import numpy as np

from pymanopt_psd.costs.rules.algebra import (
    Pull,
    Rules,
    adjoint,
    completed,
    conjugated,
    folded,
    transposed,
    triangle,
)


def _over_gaps(N: Any, w: Any) -> Any:
    """N_ij / (w_j - w_i), and zero on the diagonal."""
    identity = np.eye(anp.shape(w)[-1])
    return N * (1 - identity) / (w[..., None, :] - w[..., None] + identity)


def _eigvalsh(_: Any, A: Any, UPLO: str = "L") -> Pull:
    pull = _eigh(anp.linalg.eigh(A, UPLO), A, UPLO)
    return lambda g: pull({0: g})


def _eigh(pair: Any, A: Any, UPLO: str = "L") -> Pull:
    """Autograd multiplies by ``einsum`` here, many times slower than by BLAS."""
    w, V = pair
    Vt, Vc = transposed(V), conjugated(V)

    def pull(g: dict[int, Any]) -> Any:
        left = Vc * g[0][..., None, :] if 0 in g else 0
        if 1 in g:
            left = left + Vc @ _over_gaps(Vt @ g[1], w)
        return folded(left @ Vt, UPLO)

    return pull


def _eigvals(_: Any, A: Any) -> Pull:
    pull = _eig(anp.linalg.eig(A), A)
    return lambda g: pull({0: g})


def _eig(pair: Any, A: Any) -> Pull:
    """Autograd puts 1e-20 for a gap of zero, and so gives finite nonsense there."""
    w, V = pair
    Vt, identity = transposed(V), np.eye(anp.shape(A)[-1])

    def pull(g: dict[int, Any]) -> Any:
        middle = identity * g[0][..., None, :] if 0 in g else 0
        if 1 in g:
            stretch = anp.real(anp.sum(V * g[1], axis=-2, keepdims=True))
            along_sphere = g[1] - conjugated(V) * stretch  # The vectors have norm one.
            middle = middle + _over_gaps(Vt @ along_sphere, w)
        return anp.linalg.solve(Vt, middle @ Vt)

    return pull


def _svdvals(_: Any, A: Any) -> Pull:
    pull = _thin_svd(anp.linalg.svd(A, full_matrices=False))
    return lambda g: pull({1: g})


def _svd(
    output: Any,
    A: Any,
    full_matrices: bool = True,
    compute_uv: bool = True,
    hermitian: bool = False,
) -> Pull:
    """Autograd divides by differences of singular values even where it need not."""
    m, n = anp.shape(A)[-2:]

    def pull(g: Any) -> Any:
        if not compute_uv:
            G = _svdvals(output, completed(A) if hermitian else A)(g)
        elif m == n or not full_matrices:
            G = _thin_svd(output)(g)
        elif set(g) == {1}:
            G = _svdvals(output, A)(g[1])
        else:
            raise NotImplementedError("its vectors need full_matrices=False")
        return folded(G) if hermitian else G

    return pull


def _thin_svd(triple: Any) -> Pull:
    U, s, Vh = triple
    row = s[..., None, :]

    def side(W: Any, g: Any) -> Any:
        """For A = W S Z*, the share of W in the gradient of A, times Z."""
        J = adjoint(W) @ g
        skew = J - adjoint(J)
        middle = _over_gaps(skew, s * s) * row
        if anp.iscomplexobj(W):  # Each side takes half of the pair's relative phase.
            middle = middle + skew * np.eye(anp.shape(s)[-1]) / (4 * row)
        if anp.shape(W)[-1] == anp.shape(W)[-2]:
            return W @ middle
        return W @ middle + (g - W @ J) / row

    def pull(g: dict[int, Any]) -> Any:
        G = (U * g[1][..., None, :]) @ Vh if 1 in g else 0
        if 0 in g:
            G = G + side(U, conjugated(g[0])) @ Vh
        if 2 in g:
            G = G + U @ adjoint(side(adjoint(Vh), transposed(g[2])))
        return conjugated(G)

    return pull


def _cholesky(factor: Any, A: Any, upper: bool = False) -> Pull:
    """Autograd's rule is for real symmetric matrices, and lower factors, alone."""
    L = transposed(factor) if upper else factor
    inverse = anp.linalg.inv(L)

    def pull(g: Any) -> Any:
        middle = (transposed(L) @ (transposed(g) if upper else g)) * triangle(L)
        G = folded(transposed(inverse) @ middle @ conjugated(inverse))
        return transposed(G) if upper else G

    return pull


RULES: Rules = {
    np.linalg.cholesky: _cholesky,
    np.linalg.eig: _eig,
    np.linalg.eigh: _eigh,
    np.linalg.eigvals: _eigvals,
    np.linalg.eigvalsh: _eigvalsh,
    np.linalg.svd: _svd,
}
if hasattr(np.linalg, "svdvals"):  # From NumPy 2.
    RULES[np.linalg.svdvals] = _svdvals
