"""tr(AX) = 0 with A semidefinite, as the linear condition XF = 0 on the range F of A.

As written, the constraint leaves no interior and has no finite multiplier, and a
violation of 1e-8 can lower the cost by 1e-4. XF = 0 is equivalent, and has neither
problem.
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
"""An indefinite quadratic form is unlikely to keep its sign at this many random
vectors. A single candidate needs fewer, since a wrong guess cannot hide another
constraint's face."""
_DEPENDENT = 1e-8
"""Faces that differ by no more than this angle share that direction."""
_ENTRYWISE = 1e-11
"""The relative error in each entry up to which a matrix counts as semidefinite."""
_SKETCHES, _MOST_ENTRIES = (4, 16, 64, 256, 1024), 4e6
"""The widths of the random sketches that find the range, and the most entries in a
sketch."""


@dataclass(frozen=True, eq=False)
class Face:
    """Constraints of one block that together force XF = 0.

    Attributes:
        block: The index of that block.
        weights: The combination of its matrices that is positive semidefinite.
        least: That combination's smallest eigenvalue on the range.
        implied: Whether XF = 0 implies each of its constraints.
    """

    map: FaceMap
    block: int
    weights: Array
    least: float
    implied: Array

    def multipliers(self, y: Array, shift: float) -> Array:
        """The block's multipliers that replace the face's, if S is shifted a little.

        For the face's multipliers M, (MF* + FM*) / 2 lies within
        shift I + |M|² FF* / (4 shift) of zero.
        """
        return -self.weights * (norm(y) ** 2 / (4 * shift * self.least))


def corrections(
    faces: Sequence[Face], dual: Operator, level: float | None
) -> list[Array]:
    """What to add to each face's multipliers, to make their span an eigenspace of S.

    These multipliers can give S any values on the span of the faces. Both the bound and
    the descent do best if S has a typical eigenvalue there, and no coupling with the
    rest.

    Args:
        dual: The product with S.
        level: The eigenvalue to give the span, in place of a typical one.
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


def find_face(block: ConstraintBlock, index: int) -> Face | None:
    """The face that this block forces, if any, unless F is too large to store."""
    source, rng = block.map, np.random.default_rng(0)
    n, dtype = source.n, source.dtype
    positive, negative = block.upper == 0, block.lower == 0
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
            return Face(FaceMap(F, dtype), index, weights, values[kept][0], implied)
    return None


def _is_square(source: Map, weights: Array, V: Array, rng: np.random.Generator) -> bool:
    """Whether W = sum w_i A_i equals GG* for G = WV, entry by entry.

    The eigenvalues of W cannot show that it is semidefinite: diag(1, -1e-20) passes
    that test, but is clearly indefinite once the variables are rescaled.
    """
    G = source.apply(weights, V)
    lengths = np.sqrt(row_inner(G, G))[:, None]
    probe = gaussian(rng, (len(G), 2), source.dtype) / np.where(lengths, lengths, 1)
    error = source.apply(weights, probe) - G @ (adjoint(G) @ probe)
    return bool((abs(error) <= _ENTRYWISE * np.sqrt(len(G)) * lengths).all())


def _vanish(source: Map, F: Array, rng: np.random.Generator) -> Array:
    """Whether each tr(A_i X) is zero, to within rounding, wherever XF = 0."""
    U, V = gaussian(rng, (2, len(F), 4), source.dtype)
    U, V = (W - F @ (adjoint(F) @ W) for W in (U, V))
    return abs(source.change(U, V)) <= 1e3 * EPS * np.sqrt(len(F)) * source.norms
