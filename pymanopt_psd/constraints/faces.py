"""tr(AX) = 0 with A semidefinite, as the linear condition XF = 0 on the range F of A.

As written, it leaves no interior and has no finite multiplier, and a violation of
1e-8 buys 1e-4 of the cost. XF = 0 says the same, with neither trouble.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymanopt_psd._arrays import EPS, Array, adjoint, gaussian, norm, row_inner
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.maps import FaceMap, Map
from pymanopt_psd.costs.base import Operator

_SIGN_PROBES, _LONE_PROBES = 30, 6
"""An indefinite form hardly keeps its sign at this many random vectors. The second
number will do for a single form, since it cannot spoil another's face."""
_DEPENDENT = 1e-8
"""Faces that differ by no more than this angle share that direction."""
_ENTRYWISE = 1e-11
"""The share of an entry by which a matrix may be off a semidefinite one."""
_SKETCHES, _MOST_ENTRIES = (4, 16, 64, 256, 1024), 4e6
"""The widths with which to look for the range, while they make no larger an array."""


@dataclass(frozen=True, eq=False)
class Face:
    """Rows of one constraint that force XF = 0.

    Attributes:
        block: The number of that constraint.
        weights: The combination of its rows that is positive semidefinite.
        least: That combination's smallest eigenvalue on the range.
        implied: Whether XF = 0 says all that each row did.
    """

    map: FaceMap
    block: int
    weights: Array
    least: float
    implied: Array

    def multipliers(self, y: Array, shift: float) -> Array:
        """The rows' multipliers that do the work of the face's, given a little shift.

        For the face's multipliers M, (MF* + FM*) / 2 lies within
        shift I + |M|² FF* / (4 shift) of zero.
        """
        return -self.weights * (norm(y) ** 2 / (4 * shift * self.least))


def corrections(
    faces: Sequence[Face], dual: Operator, level: float | None
) -> list[Array]:
    """What to add to each face's multipliers, to make their span an eigenspace of S.

    They can give S any values on that span. Its typical eigenvalue there, and no
    coupling with the rest, is the best for both the bound and the descent.

    Args:
        dual: The product with S.
        level: The eigenvalue to give the span, if not that one.
    """
    F, dtype = np.hstack([face.map.F for face in faces]), faces[0].map.dtype
    U, mixing = F, None
    if len(faces) > 1:  # Their ranges need not be orthogonal, or independent.
        U, s, Vh = np.linalg.svd(F, full_matrices=False)
        kept = s > _DEPENDENT * s[0]
        U, mixing = U[:, kept], Vh[kept] / s[kept, None]
    probe = gaussian(np.random.default_rng(0), (len(F), 1), dtype)
    image = dual(np.hstack([U, probe]))
    SU = image[:, :-1]
    level = norm(image[:, -1]) / norm(probe) if level is None else level
    M = 2 * SU - U @ (adjoint(U) @ SU) - level * U
    cuts = np.cumsum([face.map.F.shape[1] for face in faces[:-1]], dtype=int)
    parts = np.hsplit(M if mixing is None else M @ mixing, cuts)
    return [np.ascontiguousarray(part).view(float).ravel() for part in parts]


def find_face(rows: ConstraintBlock, block: int) -> Face | None:
    """The face that these rows force, if it has few enough dimensions to hold."""
    source, rng = rows.map, np.random.default_rng(0)
    n, dtype = source.n, source.dtype
    positive, negative = rows.upper == 0, rows.lower == 0
    is_lone = np.count_nonzero(positive | negative) == 1
    for _ in range(_LONE_PROBES if is_lone else _SIGN_PROBES):
        if not (positive | negative).any():
            return None
        values = source.values(gaussian(rng, (n, 1), dtype))
        positive, negative = positive & (values > 0), negative & (values < 0)
    weights = (1.0 * positive - negative) / np.where(source.norms, source.norms, 1)
    for columns in _SKETCHES if weights.any() else ():
        if n * columns > _MOST_ENTRIES and columns > _SKETCHES[0]:
            break
        Q = np.linalg.qr(
            source.apply(weights, gaussian(rng, (n, min(columns, n)), dtype))
        )[0]
        Q = np.linalg.qr(source.apply(weights, Q))[0]
        values, vectors = np.linalg.eigh(adjoint(Q) @ source.apply(weights, Q))
        zero = 32 * EPS * np.sqrt(n) * abs(values).max()
        if values[0] < -zero:
            return None
        if values[0] <= zero or columns >= n:
            kept = values > 1e8 * zero  # Fainter directions are not known well enough.
            if not kept.any() or (values[~kept] > zero).any():
                return None
            F = Q @ vectors[:, kept]
            if not _is_square(source, weights, F / np.sqrt(values[kept]), rng):
                return None
            implied = (weights != 0) & _vanish(source, F, rng)
            return Face(FaceMap(F, dtype), block, weights, values[kept][0], implied)
    return None


def _is_square(source: Map, weights: Array, V: Array, rng: np.random.Generator) -> bool:
    """Whether W = sum w_i A_i equals GG* for G = WV, entry by entry.

    Its eigenvalues cannot tell: diag(1, -1e-20) is indefinite in other units.
    """
    G = source.apply(weights, V)
    lengths = np.sqrt(row_inner(G, G))[:, None]
    probe = gaussian(rng, (len(G), 2), source.dtype) / np.where(lengths, lengths, 1)
    error = source.apply(weights, probe) - G @ (adjoint(G) @ probe)
    return bool((abs(error) <= _ENTRYWISE * np.sqrt(len(G)) * lengths).all())


def _vanish(source: Map, F: Array, rng: np.random.Generator) -> Array:
    """Whether each row is zero, to within rounding, wherever XF = 0."""
    U, V = gaussian(rng, (2, len(F), 4), source.dtype)
    U, V = (W - F @ (adjoint(F) @ W) for W in (U, V))
    return abs(source.change(U, V)) <= 1e3 * EPS * np.sqrt(len(F)) * source.norms
