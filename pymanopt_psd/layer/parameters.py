"""The arguments of a layer's call, as the arrays that a framework differentiates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, require_finite
from pymanopt_psd.layer.frameworks import framework_of
from pymanopt_psd.layer.frameworks.base import Entries, Framework


class Parameters:
    """The arguments of one call, taken apart into dense arrays.

    A sparse matrix of JAX or PyTorch gives three. Whatever has no derivative, such as a
    Python integer, a string or a SciPy matrix, gives none and is passed on as it is.

    Attributes:
        arrays: Those arrays, which may belong to the framework.
    """

    def __init__(self, given: Sequence[Any]) -> None:
        self.framework = framework = framework_of(given)
        self.arrays: list[Any] = []
        self._places: list[tuple[slice, Any]] = []
        for number, value in enumerate(given):
            parts, rest = self._taken_apart(value, number)
            start = len(self.arrays)
            self.arrays += parts
            self._places.append((slice(start, len(self.arrays)), rest))
        self.is_owned = any(map(framework.owns, given))

    def __len__(self) -> int:
        return len(self._places)

    @property
    def starts_with_array(self) -> bool:
        """Whether the first of the arrays holds the values of the first argument."""
        return self._places[0][0].stop > 0

    def rebuilt(self, arrays: Sequence[Any], framework: Framework) -> list[Any]:
        """The arguments again, from such arrays of a framework."""
        found = []
        for span, rest in self._places:
            parts = arrays[span]
            if len(parts) > 1:
                found.append(framework.sparse(Entries(*parts), rest))
            else:
                found.append(parts[0] if parts else rest)
        return found

    def matrix(self, arrays: Sequence[Array]) -> tuple[Any, Entries | None]:
        """The first argument for a ``LinearCost``, and its entries if it is sparse."""
        span, rest = self._places[0]
        if len(parts := arrays[span]) <= 1:
            return parts[0] if parts else rest, None
        values, rows, columns = parts
        inside = (rows < rest[0]) & (columns < rest[1])  # JAX pads with such indices.
        data = values[inside], (rows[inside], columns[inside])
        return sparse.csr_array(data, rest), Entries(*parts)

    def require_finite(self, arrays: Sequence[Array]) -> None:
        """Name the first parameter that has a NaN or an infinite entry."""
        for number, (span, _) in enumerate(self._places):
            for array in arrays[span][:1]:
                require_finite(np.atleast_1d(array), f"parameter {number}")

    def _taken_apart(self, value: Any, number: int) -> tuple[list[Any], Any]:
        if (entries := self.framework.entries(value)) is not None:
            return list(entries), tuple(value.shape)
        is_container = isinstance(value, dict | list | tuple) or (
            self.framework.owns(value) and not hasattr(value, "shape")
        )
        if is_container and (self.framework.owns(value) or _holds_objects(value)):
            raise TypeError(
                f"parameter {number} is a collection. Pass each array as an argument "
                "of its own, or stack them."
            )
        if self.framework.owns(value):
            return [value], None
        if value is None or isinstance(value, int | str | LinearOperator):
            return [], value
        if sparse.issparse(value):
            return [], value
        if (array := np.asarray(value)).dtype.kind not in "biufc":
            raise TypeError(
                f"parameter {number} must be an array of numbers, not "
                f"{type(value).__name__}."
            )
        return [value if isinstance(value, float) else array], None


def _holds_objects(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_objects, value))
    return not isinstance(value, int | float | complex | np.ndarray | np.number)
