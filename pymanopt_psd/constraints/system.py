"""All the extra constraints of one problem, as a single map with rows of norm one."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, as_numbers, require_finite
from pymanopt_psd.constraints.faces import find_face
from pymanopt_psd.constraints.kinds import Constraint, Rows
from pymanopt_psd.constraints.maps import CongruentMap, EntryMap, FaceMap, Map
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.linalg.products import matrix_sum
from pymanopt_psd.manifolds.quotient import PSDManifold

Part = tuple[Map, "slice | Array"]
"""A map, and its rows in the system."""


def as_system(constraints: Any, manifold: PSDManifold) -> System | None:
    """Check the user's constraints against the manifold. None if there are none."""
    if constraints is None:
        return None
    listed = (
        list(constraints)
        if np.iterable(constraints) and not isinstance(constraints, dict)
        else [constraints]
    )
    blocks = []
    for position, constraint in enumerate(listed):
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints[{position}] must be pymanopt_psd's LinearConstraint, "
                f"EntryConstraint or FunctionConstraint, not "
                f"{type(constraint).__name__}."
            )
        with constraint.naming(position):
            blocks.append(constraint.rows(manifold))
    return System(blocks, manifold.n, manifold.dtype) if blocks else None


class System(Map):
    """lower <= values <= upper. Rows that force a face are replaced by its own."""

    T: Matrix = None

    def __init__(self, blocks: Sequence[Rows], n: int, dtype: type) -> None:
        self.blocks, self.faces = blocks, [find_face(rows) for rows in blocks]
        maps, lower, upper = [], [], []
        for rows, face in zip(blocks, self.faces, strict=True):
            replaced = (
                np.zeros(rows.map.count, bool) if face is None else face.weights != 0
            )
            maps.append(rows.map)
            lower.append(np.where(replaced, -np.inf, rows.lower))
            upper.append(np.where(replaced, np.inf, rows.upper))
        for face in filter(None, self.faces):
            maps.append(face.map)
            lower.append(np.zeros(face.map.count))
            upper.append(lower[-1])
        cuts = np.cumsum([0, *(part.count for part in maps)])
        super().__init__(int(cuts[-1]), n, dtype)
        self.spans = [slice(*ends) for ends in itertools.pairwise(cuts)]
        norms = np.concatenate([part.norms for part in maps])
        self.scales = 1 / np.where(norms, norms, 1)
        self.lower, self.upper = (
            np.concatenate(b) * self.scales for b in (lower, upper)
        )
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.parts: list[Part] = [
            p for p in zip(maps, self.spans, strict=True) if bounded[p[1]].any()
        ]
        self._merge_entries()

    @property
    def sole_face(self) -> Array | None:
        """F, if all that the system says is XF = 0."""
        sole = self.parts[0][0] if len(self.parts) == 1 else None
        return sole.F if isinstance(sole, FaceMap) else None

    def _merge_entries(self) -> None:
        """Let all the maps that form X share it."""
        shared = [p for p in self.parts if isinstance(p[0], EntryMap) and p[0].joins]
        if len(shared) > 1:
            maps, spans = zip(*shared, strict=True)
            rest = [part for part in self.parts if part[0] not in maps]
            rows = np.r_[spans]
            whole = len(rows) == self.count
            self.parts = [
                (EntryMap.joined(maps), slice(None) if whole else rows),
                *rest,
            ]

    def change_variables(self, T: Matrix) -> None:
        """From now on take the Z of Y = TZ, for a T with orthonormal rows."""
        self.n, self.T = T.shape[1], T
        self.parts = [(CongruentMap(part, T), span) for part, span in self.parts]

    def values(self, Y: Array) -> Array:
        return self._gather(part.values(Y) for part, _ in self.parts)

    def change(self, Y: Array, Z: Array) -> Array:
        return self._gather(part.change(Y, Z) for part, _ in self.parts)

    def apply(self, y: Array, Z: Array) -> Array:
        y = y * self.scales
        terms = (part.apply(y[span], Z) for part, span in self.parts)
        return functools.reduce(np.add, terms) if self.parts else np.zeros_like(Z)

    def matrix(self, y: Array) -> Matrix:
        y = y * self.scales
        return matrix_sum([part.matrix(y[span]) for part, span in self.parts], self.n)

    def nearest(self, values: Array) -> Array:
        """The values within bounds that are nearest to these."""
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def report(self, y: Array, shift: float) -> list[Array]:
        """Each constraint's multipliers in the user's form and scale.

        Args:
            shift: What the dual matrix is to be shifted by for the sake of the faces.
        """
        y, found = y * self.scales, []
        spans = iter(self.spans[len(self.blocks) :])
        for rows, face, span in zip(self.blocks, self.faces, self.spans, strict=False):
            own = y[span]
            if face is not None:
                own = own + face.multipliers(y[next(spans)], shift / self.face_count)
            found.append(rows.fold(own))
        return found

    def settle_faces(self, y: Array, dual: Operator) -> Array:
        """The multipliers, with the best for each face, given the product with S."""
        change = np.zeros(self.count)

        def moved(V: Array) -> Array:
            V = V if self.T is None else self.T.T @ V
            image = dual(V) - self.apply(change, V)
            return image if self.T is None else self.T @ image

        spans = self.spans[len(self.blocks) :]
        for face, span in zip(filter(None, self.faces), spans, strict=True):
            change[span] = face.correction(moved) / self.scales[span]
        return y + change

    @property
    def on_faces(self) -> Array:
        """Whether each row is one of a face's own."""
        return np.arange(self.count) >= self.spans[len(self.blocks) - 1].stop

    @property
    def face_count(self) -> int:
        """How many constraints force a face."""
        return len(self.spans) - len(self.blocks)

    def take(self, multipliers: Any) -> Array:
        """The reverse of ``report``, for a start. Faces start from zero."""
        y = np.zeros(self.count)
        if multipliers is None:
            return y
        if not hasattr(multipliers, "__len__") or len(multipliers) != len(self.blocks):
            raise ValueError(
                f"initial_multipliers needs one array for each of the "
                f"{len(self.blocks)} constraints."
            )
        for position, (rows, given) in enumerate(
            zip(self.blocks, multipliers, strict=True)
        ):
            name = f"initial_multipliers[{position}]"
            given = as_numbers(given, name)
            if given.size != np.prod(rows.shape):
                raise ValueError(f"{name} has shape {given.shape}, not {rows.shape}.")
            require_finite(np.atleast_1d(given), name)
            y[self.spans[position]] = rows.unfold(given)
        usable = np.isfinite(np.where(y > 0, self.lower, self.upper))
        return np.where(usable, y / self.scales, 0.0)

    def _gather(self, pieces: Iterator[Array]) -> Array:
        out = np.zeros(self.count)
        for (_, span), piece in zip(self.parts, pieces, strict=True):
            out[span] = piece
        return out * self.scales
