"""Derivatives of inverses, determinants and solutions of linear systems."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.linalg

from pymanopt_psd._arrays import norm
from pymanopt_psd.costs.autograd_internals import getval
from pymanopt_psd.costs.rules.algebra import (
    Pull,
    Rules,
    adjoint,
    completed,
    conjugated,
    folded,
    transposed,
)

Positions = tuple[int, ...]

_NEGLIGIBLE = 1e-7
"""A relative residual that may be put down to rounding."""


def _scipy() -> Any:
    """``autograd.scipy.linalg``, imported late because that is slow."""
    import autograd.scipy.linalg

    return autograd.scipy.linalg


def _inverse(inverse: Any, A: Any) -> Pull:
    """The rule for inv, by BLAS. The Hessian of a log-determinant needs it."""
    transpose = transposed(inverse)
    return lambda g: -(transpose @ g @ transpose)


def _slogdet(pair: Any, A: Any) -> Pull:
    """Autograd ignores the sign, which for a complex matrix is a smooth phase."""

    def pull(g: dict[int, Any]) -> Any:
        weight = g.get(1, np.zeros(anp.shape(A)[:-2]))
        if 0 in g and anp.iscomplexobj(A):
            weight = weight + 1j * anp.imag(g[0] * pair[0])
        weight = anp.reshape(weight, (*anp.shape(weight), 1, 1))
        return weight * transposed(anp.linalg.inv(A))

    return pull


def _pseudoinverse(
    P: Any, A: Any, rcond: Any = None, hermitian: bool = False, rtol: Any = None
) -> Pull:
    """At constant rank. Autograd's rule lacks the conjugates."""
    A = completed(A) if hermitian else A
    if rcond is not None or rtol is not None:
        a, p = getval(A), getval(P)
        if norm(a @ p @ a - a) > _NEGLIGIBLE * norm(a):
            raise NotImplementedError("its cutoff discards more than rounding errors")

    def pull(g: Any) -> Any:
        Ph, gt = adjoint(P), transposed(g)
        left, right = gt @ P @ Ph, Ph @ (P @ gt)
        G = left - A @ (P @ left) + right - (right @ P) @ A - Ph @ conjugated(g) @ Ph
        return folded(conjugated(G)) if hermitian else conjugated(G)

    return pull


def _sqrtm(root: Any, A: Any, disp: bool = True, blocksize: int = 64) -> Pull:
    """Autograd drops the imaginary part."""
    if not disp:
        raise NotImplementedError("disp=False is not supported")
    return lambda g: _scipy().solve_sylvester(transposed(root), transposed(root), g)


def _sylvester(traced: Positions, x: Any, a: Any, b: Any, q: Any) -> Pull:
    """The rule for a x + x b = q. SciPy can be wrong if only some are complex."""
    one = 1 + 0j if anp.iscomplexobj(x) else 1
    if anp.iscomplexobj(x) and not (anp.iscomplexobj(a) and anp.iscomplexobj(b)):
        A, B, Q, X = map(getval, (a, b, q, x))
        if norm(A @ X + X @ B - Q) > _NEGLIGIBLE * (norm(A) + norm(B)) * norm(X):
            raise NotImplementedError("pass all three matrices as complex arrays")

    def pull(g: Any) -> list[Any]:
        v = _scipy().solve_sylvester(one * transposed(a), one * transposed(b), g)
        xt = transposed(x)
        return [-v @ xt if p == 0 else -xt @ v if p == 1 else v for p in traced]

    return pull


def _system(
    traced: Positions,
    x: Any,
    a: Any,
    b: Any,
    solve_transposed: Pull,
    of_matrix: Callable[[Any, Any], Any],
) -> Pull:
    """The rule for solving M x = b, for a matrix M that is stored in a.

    Args:
        traced: 0 for a, and 1 for b.
        of_matrix: Takes v and x, and gives the cotangent of a if that of M is v x'.
    """
    is_vector = anp.ndim(x) < max(anp.ndim(a), anp.ndim(b))
    columns = x[..., None] if is_vector else x

    def pull(g: Any) -> list[Any]:
        v = solve_transposed(g[..., None] if is_vector else g)
        of_b = v[..., 0] if is_vector else v
        return [of_b if p else of_matrix(-v, columns) for p in traced]

    return pull


def _outer(v: Any, x: Any) -> Any:
    return v @ transposed(x)


def _solve(traced: Positions, x: Any, a: Any, b: Any) -> Pull:
    """Autograd's rule fails where a and b are broadcast."""
    return _system(
        traced, x, a, b, lambda g: anp.linalg.solve(transposed(a), g), _outer
    )


def _triangular(
    traced: Positions,
    x: Any,
    a: Any,
    b: Any,
    trans: Any = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Pull:
    """Autograd's rule ignores ``unit_diagonal``."""
    if overwrite_b:
        raise NotImplementedError("overwrite_b would spoil the trace")
    read = np.tri(anp.shape(a)[-1], k=-bool(unit_diagonal))
    plain = trans in (0, "N")
    turn = conjugated if trans in (2, "C") else lambda A: A

    def solve_transposed(g: Any) -> Any:
        return _scipy().solve_triangular(
            turn(a), g, int(plain), lower, unit_diagonal, check_finite=False
        )

    def of_matrix(v: Any, x: Any) -> Any:
        G = _outer(v, x) if plain else turn(_outer(x, v))
        return G * (read if lower else read.T)

    return _system(traced, x, a, b, solve_transposed, of_matrix)


def _banded(
    traced: Positions, x: Any, widths: Any, ab: Any, b: Any, check_finite: bool = True
) -> Pull:
    """Autograd's rule fails for most shapes of b. M_ij is ab[upper + i - j, j]."""
    (lower, upper), n = widths, anp.shape(ab)[-1]
    band, j = np.indices((lower + upper + 1, n))
    i = j + band - upper
    flipped = ab[..., lower + upper - band, (j + band - lower) % n]

    def solve_transposed(g: Any) -> Any:
        return _scipy().solve_banded((upper, lower), flipped, g, check_finite=False)

    def of_matrix(v: Any, x: Any) -> Any:
        return anp.sum(v[..., i % n, :] * x[..., j, :], axis=-1) * (i == i % n)

    positions = tuple(p - 1 for p in traced)
    return _system(positions, x, ab, b, solve_transposed, of_matrix)


RULES: Rules = {
    np.linalg.inv: _inverse,
    np.linalg.pinv: _pseudoinverse,
    np.linalg.slogdet: _slogdet,
    scipy.linalg.sqrtm: _sqrtm,
}
JOINT_RULES: dict[Any, Callable[..., Pull]] = {
    np.linalg.solve: _solve,
    scipy.linalg.solve_banded: _banded,
    scipy.linalg.solve_sylvester: _sylvester,
    scipy.linalg.solve_triangular: _triangular,
}
