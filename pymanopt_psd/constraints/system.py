"""All the constraints and terms of one problem, as one map with A_i of norm one."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, norm
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.faces import Face, corrections, find_face
from pymanopt_psd.constraints.maps import EntryMap, FaceMap, Map
from pymanopt_psd.constraints.nonsmooth import Ball, Proximal, Support
from pymanopt_psd.constraints.runs import Runs, find_runs
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.linalg.products import matrix_sum

Part = tuple[Map, "slice | Array"]
"""A map, and the indices of its values among all the constraints."""


class Constraints(Map):
    """lower <= values <= upper, for each block and then for each face.

    Attributes:
        scales: The factor that normalizes each constraint. A multiplier here, times
            this factor, is the multiplier of the constraint as the user gave it.
        terms, balls: The scaled nonsmooth terms and norm balls, each with its indices.
    """

    def __init__(
        self, blocks: Sequence[ConstraintBlock], faces: Sequence[Face] = ()
    ) -> None:
        self.blocks, self.faces = blocks, faces
        maps = [block.map for block in blocks] + [face.map for face in faces]
        zeros = [np.zeros(face.map.count) for face in faces]
        lower = [block.lower for block in blocks] + zeros
        upper = [block.upper for block in blocks] + zeros
        for face in faces:
            lower[face.block] = np.where(face.implied, -np.inf, lower[face.block])
            upper[face.block] = np.where(face.implied, np.inf, upper[face.block])
        cuts = np.cumsum([0, *(part.count for part in maps)])
        super().__init__(int(cuts[-1]), maps[0].n, maps[0].dtype)
        self.spans = [slice(*ends) for ends in itertools.pairwise(cuts)]
        norms = np.concatenate([part.norms for part in maps])
        special = [
            (block.nonsmooth, span)
            for block, span in zip(blocks, self.spans, strict=False)
            if block.nonsmooth
        ]
        for function, span in special:
            norms[span] = function.common_norms(norms[span])
        self.scales = 1 / np.where(norms, norms, 1)
        self.nonsmooth = [(h.scaled(self.scales[span]), span) for h, span in special]
        self.terms = [(h, span) for h, span in self.nonsmooth if isinstance(h, Support)]
        self.balls = [(h, span) for h, span in self.nonsmooth if isinstance(h, Ball)]
        self.lower, self.upper = (
            np.concatenate(b) * self.scales for b in (lower, upper)
        )
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.in_terms = np.zeros(self.count, bool)
        for function, span in self.nonsmooth:
            bounded[span], self.in_terms[span] = True, isinstance(function, Support)
        self.parts: list[Part] = [
            p for p in zip(maps, self.spans, strict=True) if bounded[p[1]].any()
        ]
        self._separate = self.parts
        self._merge_entries()

    @functools.cached_property
    def runs(self) -> list[tuple[Map, slice | Array, Runs | None]]:
        """Each unmerged map with its indices and runs. Empty if no map has runs."""
        found = [
            (part, s, find_runs(part, self.scales[s], self.lower[s], self.upper[s]))
            for part, s in ([] if self.nonsmooth else self._separate)
        ]
        return found if any(runs for *_, runs in found) else []

    @functools.cached_property
    def with_faces(self) -> Constraints:
        """These constraints with any XF = 0 that they imply; ``self`` if none."""
        found = (find_face(block, index) for index, block in enumerate(self.blocks))
        faces = [face for face in found if face]
        return Constraints(self.blocks, faces) if faces else self

    def congruent(self, basis: Basis) -> Constraints:
        """These constraints after the change of variables Y = TZ."""
        return Constraints(
            [replace(b, map=b.map.congruent(basis)) for b in self.blocks]
        )

    def without_bounds(self, lower: Array, upper: Array) -> Constraints | None:
        """A copy without the masked lower and upper bounds; None if none is left."""
        blocks = [
            replace(
                block,
                lower=np.where(lower[span], -np.inf, block.lower),
                upper=np.where(upper[span], np.inf, block.upper),
            )
            for block, span in zip(self.blocks, self.spans, strict=True)
        ]
        rest = Constraints(blocks)
        return rest if rest.parts else None

    @functools.cached_property
    def without_terms(self) -> Constraints | None:
        """The constraints without the terms, at the same indices; None if empty."""
        if not self.terms:
            return self
        blocks = [replace(b, nonsmooth=None) if b.is_term else b for b in self.blocks]
        rest = Constraints(blocks, self.faces)
        return rest if rest.parts else None

    @functools.cached_property
    def surplus(self) -> Array:
        """How far the user's right-hand sides lie above those here."""
        found = np.zeros(self.count)
        for block, span in zip(self.blocks, self.spans, strict=False):
            if block.surplus is not None:
                found[span] = block.surplus * (block.lower == block.upper)
        return found * self.scales

    @property
    def sole_face(self) -> Array | None:
        """F, if XF = 0 is the only constraint."""
        sole = self.parts[0][0] if len(self.parts) == 1 else None
        return sole.F if isinstance(sole, FaceMap) else None

    def _merge_entries(self) -> None:
        """Let all the maps that form X share it."""
        shared = [p for p in self.parts if isinstance(p[0], EntryMap) and p[0].joins]
        if len(shared) > 1:
            maps, spans = zip(*shared, strict=True)
            rest = [part for part in self.parts if part[0] not in maps]
            indices = np.r_[spans]
            whole = len(indices) == self.count
            self.parts = [
                (EntryMap.joined(maps), slice(None) if whole else indices),
                *rest,
            ]

    def values(self, Y: Array) -> Array:
        return self._gather(part.values(Y) for part, _ in self.parts)

    def change(self, Y: Array, Z: Array) -> Array:
        return self._gather(part.change(Y, Z) for part, _ in self.parts)

    def magnitudes(self, d: Array, probes: int = 4) -> Array:
        return self._gather(part.magnitudes(d, probes) for part, _ in self.parts)

    def apply(self, y: Array, Z: Array) -> Array:
        y = y * self.scales
        terms = (part.apply(y[span], Z) for part, span in self.parts)
        return functools.reduce(np.add, terms) if self.parts else np.zeros_like(Z)

    def squared_products(self, w: Array, Y: Array) -> Array | None:
        w, total = w * self.scales * self.scales, np.zeros(Y.shape)
        for part, span in self.parts:
            if (squares := part.squared_products(w[span], Y)) is None:
                return None
            total += squares
        return total

    def matrix(self, y: Array) -> Matrix:
        y = y * self.scales
        return matrix_sum([part.matrix(y[span]) for part, span in self.parts], self.n)

    def diagonal(self, y: Array) -> Array:
        y = y * self.scales
        parts = (part.diagonal(y[span]) for part, span in self.parts)
        return sum(parts, np.zeros(self.n))

    def nearest(self, values: Array) -> Array:
        """The values that meet the constraints and are nearest to these."""
        found = np.minimum(np.maximum(values, self.lower), self.upper)
        for ball, span in self.balls:
            found[span] = ball.nearest(values[span])
        return found

    def residual(self, Y: Array) -> float:
        """How far the values at Y are from the nearest that meet the constraints."""
        values = self.values(Y)
        return norm(values - self.nearest(values))

    def bounds(self, y: Array) -> Array:
        """The lower bound where y > 0, the upper where y < 0, and otherwise zero."""
        found = np.where(y > 0, self.lower, np.where(y < 0, self.upper, 0.0))
        for function, span in self.nonsmooth:
            found[span] = function.bounds(y[span])
        return found

    def proximal(self, v: Array, rho: Array) -> Proximal:
        """The step of the method of multipliers. For bounds it is a projection.

        Args:
            rho: The penalty of each constraint. It is constant within a ball or a term.
        """
        z = np.minimum(np.maximum(v, self.lower), self.upper)
        y = rho * (z - v)
        parts = [(h.proximal(v[s], rho[s.start]), s) for h, s in self.nonsmooth]
        for part, span in parts:
            z[span], y[span] = part.point, part.multipliers

        @functools.cache
        def diagonal() -> Array:
            found = rho * ((y != 0) | (self.lower == self.upper))
            for part, span in parts:
                found[span] = part.diagonal()
            return found

        def curvature(dv: Array) -> Array:
            found = diagonal() * dv
            for part, span in parts:
                found[span] = part.curvature(dv[span])
            return found

        return Proximal(z, y, sum(p.height for p, _ in parts), curvature, diagonal)

    def tight(self, values: Array) -> Array:
        """The multipliers for which the Lagrangian is the cost with its terms."""
        y = np.zeros(self.count)
        for term, span in self.terms:
            y[span] = term.tight(values[span])
        return y

    def report(self, y: Array, shift: float) -> list[Array]:
        """Each block's multipliers in the user's form and scale.

        Args:
            shift: The shift of the dual matrix that pays for replacing the faces'
                multipliers by those of the user's constraints.
        """
        y = y * self.scales
        found = [y[span] for span in self.spans[: len(self.blocks)]]
        for face, span in self._face_spans:
            own = face.multipliers(y[span], shift / len(self.faces))
            found[face.block] = found[face.block] + own
        return [block.fold(y) for block, y in zip(self.blocks, found, strict=True)]

    def settle_faces(
        self, y: Array, dual: Operator, level: float | None = None
    ) -> Array:
        """Replace the faces' multipliers in y by the best, given products with S.

        Args:
            level: As in ``faces.corrections``.
        """
        if not self.faces:
            return y
        change = np.concatenate(corrections(self.faces, dual, level))
        return y + np.pad(change, (self.count - len(change), 0)) / self.scales

    @property
    def _face_spans(self) -> Iterator[tuple[Face, slice]]:
        return zip(self.faces, self.spans[len(self.blocks) :], strict=True)

    @property
    def on_faces(self) -> Array:
        """Whether each constraint is an entry of some XF = 0."""
        return np.arange(self.count) >= self.spans[len(self.blocks) - 1].stop

    @property
    def equation_count(self) -> int:
        """The number of equations, apart from those of faces."""
        return int(np.count_nonzero((self.lower == self.upper) & ~self.on_faces))

    @property
    def forces_face(self) -> Array:
        """Whether each constraint is one of those that together force a face."""
        forcing = np.zeros(self.count, bool)
        for face in self.faces:
            forcing[self.spans[face.block]] = face.weights != 0
        return forcing

    def normalized(self, y: Array | None, with_terms: bool = True) -> Array:
        """Rescale the user's multipliers for these constraints, and make them valid.

        A multiplier whose sign points to an infinite bound becomes zero, and those of a
        term are projected on its dual set.

        Args:
            with_terms: False for a cost of zero, which has no terms either.
        """
        y = np.zeros(self.count) if y is None else y / self.scales
        usable = np.isfinite(np.where(y > 0, self.lower, self.upper))
        for _, span in self.balls:
            usable[span] = True
        found = np.where(usable, y, 0.0)
        for term, span in self.terms if with_terms else ():
            found[span] = term.admissible(y[span])
        return found

    def _gather(self, pieces: Iterator[Array]) -> Array:
        if len(self.spans) == len(self.parts) == 1:
            return next(pieces) * self.scales
        out = np.zeros(self.count)
        for (_, span), piece in zip(self.parts, pieces, strict=True):
            out[span] = piece
        out *= self.scales
        return out
