"""How a user's point is laid out, and the factor Y that it stands for.

Every layout only moves entries. So gradients and tangent vectors are converted just as
points are.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pymanopt.manifolds as theirs

from pymanopt_psd._arrays import Array, adjoint, as_numbers, require_finite
from pymanopt_psd._memory import require_arrays
from pymanopt_psd.manifolds.cone import ComplexPSDCone, PSDCone
from pymanopt_psd.manifolds.elliptope import Elliptope
from pymanopt_psd.manifolds.product import split_multipliers, stacked_manifold
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.spectahedron import Spectahedron

Cut = Callable[[Any, Sequence[int]], Sequence[Any]]
"""Cuts an array of some backend into pieces with these numbers of rows."""

_EQUIVALENTS: dict[type, Callable[[int, int], PSDManifold]] = {
    theirs.Elliptope: Elliptope,
    theirs.Oblique: Elliptope,
    theirs.PSDFixedRank: PSDCone,
    theirs.PSDFixedRankComplex: ComplexPSDCone,
    theirs.Sphere: Spectahedron,
}
_ADVICE = {
    "ComplexCircle": "ComplexElliptope(n), with a cost of the n x k matrix Y",
    "SymmetricPositiveDefinite": "PSDCone(n), with MatrixCost(cost)",
    "HermitianPositiveDefinite": "ComplexPSDCone(n), with MatrixCost(cost)",
    "Euclidean": "PSDFixedRank(n, k), if the cost depends on Y @ Y.T alone",
    "Stiefel": "BlockElliptope(m, d), which relaxes m orthogonal matrices",
    "SpecialOrthogonalGroup": "BlockElliptope(m, d), which relaxes m rotations",
    "Positive": "PSDCone(1) in a Product, where X is a number that is not negative",
}


def layout_of(manifold: Any) -> Layout:
    """The layout of one of our manifolds, one of Pymanopt's, or a product of them."""
    if isinstance(manifold, Layout):
        return manifold
    is_product = isinstance(manifold, theirs.Product)
    return ProductLayout(manifold) if is_product else Layout(manifold)


def slices(Y: Any, heights: Sequence[int]) -> list[Any]:
    """The ``Cut`` of NumPy and autograd."""
    ends = itertools.accumulate(heights, initial=0)
    return [Y[start:stop] for start, stop in itertools.pairwise(ends)]


class Layout:
    """A point is Y itself, or on ``Oblique`` its transpose.

    Attributes:
        given: The user's manifold.
        manifold: Ours, on which Y lies.
        whole: A set with the order and the field of the user's X.
        is_plain: Whether a point is Y.
        parts: The layout of each factor.
    """

    def __init__(self, given: Any) -> None:
        self.given, self.is_plain = given, not isinstance(given, theirs.Oblique)
        self.manifold = given if isinstance(given, PSDManifold) else _equivalent(given)
        self.whole, self.parts = self.manifold, [self]

    def arguments(self, Y: Any, cut: Cut = slices) -> list[Any]:
        """What a user's function is called with. Y may be of any backend."""
        return [Y if self.is_plain else Y.T]

    def matrices(self, Y: Any, gram: Callable[[Any], Any], cut: Cut) -> list[Any]:
        """The arguments of a user's function of X."""
        return [gram(Y)]

    def point(self, Y: Array) -> Any:
        """A factor or a tangent vector, as Pymanopt's own code takes it."""
        return self.arguments(Y)[0]

    def gathered(self, arguments: Sequence[Array]) -> Array:
        """The reverse of ``arguments``. Factors of a product may differ in width."""
        return np.ascontiguousarray(self.point(arguments[0]))

    def factor(self, output: Any, Y: Array, name: str) -> Array:
        """The reverse of ``point``, for what a user's function has returned at Y."""
        if np.shape(output) != (shape := self.point(Y).shape):
            raise ValueError(
                f"the {name} has shape {np.shape(output)} at a point of shape {shape}. "
                "Return an array of the point's shape."
            )
        # A copy: theirs may be reused.
        return np.array(self.point(np.asarray(output)), Y.dtype, order="C")

    def start(self, point: Any, name: str) -> Array:
        """Check a user's point with any number of columns, and return a feasible Y."""
        if self.given is self.manifold:
            return self.manifold.as_point(point, name)
        point, n = as_numbers(point, name), self.manifold.n
        Y = self.point(point)
        if Y.ndim != 2 or len(Y) != n:
            shape = f"({n}, k)" if self.is_plain else f"(k, {n})"
            raise ValueError(f"{name} must have shape {shape}, not {point.shape}.")
        require_finite(point, name)
        if Y.shape[1] > n:
            Y = adjoint(np.linalg.qr(adjoint(Y))[1])
        return self.manifold.as_point(Y, name + ".T" * (not self.is_plain))

    def solution(self, Y: Array) -> Any:
        """The point that a result holds."""
        return self.point(Y)


class ProductLayout(Layout):
    """A point is a list, with one item in the layout of each factor.

    Attributes:
        places: The row of Y for each row of the block-diagonal X, or for its real part.
    """

    def __init__(self, given: Any) -> None:
        self.given, self.is_plain, self.parts = given, False, []
        for index, manifold in enumerate(given.manifolds):
            with _naming(index):
                self.parts.append(Layout(manifold))
        if not self.parts:
            raise ValueError("the Product has no factors.")
        self.manifold = stacked_manifold([part.manifold for part in self.parts])
        assert self.manifold.blocks is not None
        self.blocks = blocks = self.manifold.blocks
        rows = np.arange(blocks.n)
        self.places = blocks.places
        cone = ComplexPSDCone if blocks.is_complex.any() else PSDCone
        self.whole = cone(len(self.places))
        self._real = np.flatnonzero(blocks.partners == rows)
        self._complex = np.flatnonzero(blocks.partners > rows)
        self._orders = [blocks.orders[blocks.is_complex == c].tolist() for c in (0, 1)]
        self._order = np.argsort(np.argsort(blocks.is_complex, kind="stable")).tolist()

    def arguments(self, Y: Any, cut: Cut = slices) -> list[Any]:
        pairs = zip(self.parts, self._pieces(Y, cut), strict=True)
        return [piece if part.is_plain else piece.T for part, piece in pairs]

    def matrices(self, Y: Any, gram: Callable[[Any], Any], cut: Cut) -> list[Any]:
        found: dict[int, Any] = {}
        for batch in self.blocks.batches:
            count, n = batch.rows.shape
            pieces = cut(gram(batch.take(Y)).reshape(count * n, n), [n] * count)
            found.update(zip(batch.members.tolist(), pieces, strict=True))
        return [found[index] for index in range(len(found))]

    def point(self, Y: Array) -> list[Array]:
        return self.arguments(Y)

    def factor(self, output: Any, Y: Array, name: str) -> Array:
        self.require_list(output, f"the {name}")
        pieces = [
            each if part.is_plain else np.transpose(each)
            for part, each in zip(self.parts, output, strict=True)
        ]
        shapes = [(order, Y.shape[1]) for order in self.blocks.orders.tolist()]
        if list(map(np.shape, pieces)) != shapes:
            for index, piece in enumerate(self._pieces(Y, slices)):
                with _naming(index):
                    self.parts[index].factor(output[index], piece, name)
        return self._joined(pieces)

    def start(self, point: Any, name: str) -> Array:
        self.require_list(point, name)
        pieces = []
        for index, (part, each) in enumerate(zip(self.parts, point, strict=True)):
            pieces.append(part.start(each, f"{name}[{index}]"))
        return self._joined(_padded(pieces))

    def gathered(self, arguments: Sequence[Array]) -> Array:
        pairs = zip(self.parts, arguments, strict=True)
        return self._joined(_padded([part.point(each) for part, each in pairs]))

    def solution(self, Y: Array) -> list[Array]:
        """Each factor with as many columns as it needs."""
        pairs = zip(self.parts, self.blocks.factors(Y), strict=True)
        return [part.point(factor) for part, factor in pairs]

    def multipliers(self, joined: Array) -> list[Array]:
        """Split the joined multipliers into those of each factor's equations."""
        return split_multipliers([part.manifold for part in self.parts], joined)

    def require_inside(self, rows: Array, columns: Array) -> None:
        """Refuse entries of the block-diagonal X that lie outside its blocks."""
        left, right = (self.blocks.labels[self.places[i]] for i in (rows, columns))
        for index in np.flatnonzero(left != right)[:1]:
            raise ValueError(
                f"the entry [{rows[index]}, {columns[index]}] joins factors "
                f"{left[index]} and {right[index]}, but the X of a Product is block "
                "diagonal. Build the matrix with scipy.sparse.block_diag."
            )

    def _joined(self, pieces: Sequence[Array]) -> Array:
        """Y from its factors, which have one width and are not transposed."""
        whole = np.concatenate(pieces)
        Y = np.empty((self.blocks.n, whole.shape[1]))
        Y[self.blocks.partners[self.places]] = whole.imag
        Y[self.places] = whole.real
        return Y

    def _pieces(self, Y: Any, cut: Cut) -> list[Any]:
        real, others = self._orders
        if not others:
            return list(cut(Y, real))
        whole = Y[self._complex] + 1j * Y[self.blocks.partners[self._complex]]
        pieces = [*(cut(Y[self._real], real) if real else ()), *cut(whole, others)]
        return [pieces[index] for index in self._order]

    def require_list(self, items: Any, name: str) -> None:
        """Refuse anything but one item for each factor."""
        count = len(self.parts)
        if not isinstance(items, list | tuple) or len(items) != count:
            raise ValueError(
                f"{name} must be a list of {count} arrays, one for each factor."
            )


def _padded(pieces: Sequence[Array]) -> list[Array]:
    width = max(piece.shape[1] for piece in pieces)
    return [np.pad(Y, ((0, 0), (0, width - Y.shape[1]))) for Y in pieces]


@contextlib.contextmanager
def _naming(index: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"factor {index} of the Product: {error}") from None


def _equivalent(given: Any) -> PSDManifold:
    """Our manifold for the set that one of Pymanopt's stands for."""
    ours = next(
        (m for kind, m in _EQUIVALENTS.items() if isinstance(given, kind)), None
    )
    if ours is None:
        name = type(given).__name__
        raise TypeError(
            "the manifold must be one of pymanopt_psd's, such as Elliptope(n) or "
            "Spectahedron(n); Pymanopt's PSDFixedRank, PSDFixedRankComplex, Oblique, "
            f"Sphere(n, k) or Elliptope; or a Product of these. It cannot be {name}."
            + (f" Try {_ADVICE[name]}." if name in _ADVICE else "")
        )
    require_arrays(1, [given.dim], "a point of dimension {}")
    shape = given.zero_vector(None).shape
    if len(shape) != 2:
        raise TypeError(
            f"a point of this Sphere has shape {shape}, but the solver needs a matrix "
            f"Y to which it can add columns. Use Sphere({np.prod(shape)}, 1), and "
            "write the cost in Y @ Y.T: x @ A @ x becomes sum(Y * (A @ Y)), and "
            "(B @ x) ** 2 becomes sum((B @ Y) ** 2, axis=1)."
        )
    n, k = shape[::-1] if isinstance(given, theirs.Oblique) else shape
    return ours(n, min(k, n))
