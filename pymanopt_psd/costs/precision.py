"""Find single precision inside a user's function."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd.costs.tracing import Tape

_COARSE = np.float16, np.float32, np.complex64
_ADVICE = (
    "which is too coarse for a certificate. Compute it in float64 throughout: look "
    "for a cast, or for an array that it fills. PyTorch makes arrays of float32 by "
    "default, and so does JAX without jax_enable_x64."
)

_OVERFLOW = 2.0**200
"""Far above the largest float32, and far below the largest float64."""
_NOISE = 1e-11, 1e-5
"""The relative noise in a value that float32 can explain, and float64 hardly."""


def require_double_output(output: Any, name: str) -> None:
    """Refuse an array in single precision, or a list that holds one."""
    for array in output if isinstance(output, list | tuple) else [output]:
        if getattr(array, "dtype", None) in _COARSE:
            raise ValueError(f"the {name} returned {array.dtype}, {_ADVICE}")


def require_double(tape: Tape, is_foreign: bool) -> None:
    """Refuse a traced function if its argument passes through single precision.

    JAX and PyTorch leave one node on the tape. Their derivatives have the precision of
    the values, so a huge cotangent overflows there.
    """
    for dtype in {node.dtype for node in tape.nodes}:
        if dtype in _COARSE:
            raise ValueError(f"the function computes in {dtype}, {_ADVICE}")
    if is_foreign and _overflows(tape):
        raise ValueError(f"the function computes in float32 or less, {_ADVICE}")


def _overflows(tape: Tape) -> bool:
    weights = gaussian(np.random.default_rng(0), np.shape(tape.output))
    with contextlib.suppress(Exception):  # Later checks report the error.
        is_finite = np.isfinite(tape.pull(_OVERFLOW * weights)).all()
        return not is_finite and bool(abs(tape.pull(weights)).max() < 1e200)
    return False


def require_no_noise(value: Callable[[Array], float], Y: Array, size: float) -> None:
    """Refuse a cost whose values near Y scatter as rounding to float32 makes them.

    Over such short steps, the fourth differences of a smooth function vanish. A kink or
    a jump would spoil only some of them.
    """
    Z = gaussian(np.random.default_rng(0), Y.shape, Y.dtype)
    Z *= 1e-5 * norm(Y) / norm(Z)
    values = [value(Y + step * Z) for step in range(1, 17)]
    noise = np.median(abs(np.diff(values, 4)))
    if _NOISE[0] * size < noise < _NOISE[1] * size:
        raise ValueError(
            f"the cost has a precision of only about {noise / size:.0e}, as from "
            f"float32 inside it, {_ADVICE}"
        )
