"""A pose graph: measurements of where each pose lies in the frame of another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymanopt_psd._arrays import Array, adjoint, as_numbers, polar, require_finite
from pymanopt_psd._display import Summary

_TYPED = 0.02
"""How far RᵀR may be from the identity, for a rotation typed with a few digits."""
_SYMMETRIC = 1e-6
"""The asymmetry of an information matrix, beside its diagonal, that is rounding."""


class PoseGraph(Summary):
    """Relative poses in the plane (d = 2) or in space (d = 3).

    An edge from i to j measures R̃ = RᵢᵀRⱼ and t̃ = Rᵢᵀ(tⱼ − tᵢ). It adds
    κ‖Rⱼ − RᵢR̃‖² + τ‖tⱼ − tᵢ − Rᵢt̃‖² to the cost. Edges may repeat, in either direction.

    Args:
        edges: The m pairs (i, j) of ids, which are all integers or all strings.
        rotations: The R̃, of shape (m, d, d); or m angles in radians, or a SciPy
            ``Rotation``.
        translations: The t̃, of shape (m, d).
        information: A matrix for each edge, or one for all, laid out as in g2o: a block
            T for the translation, and then a block W for the rotation. Then
            τ = d / tr T⁻¹. In the plane κ = W, and in space κ = 3 / (2 tr W⁻¹).
        kappa, tau: The weights themselves, in place of ``information``: one for each
            edge, or one for all. Each is 1 by default.
        nodes: Every id, in the order in which to return the poses. By default, the ids
            in ``edges``, sorted.

    Attributes:
        nodes, edges, rotations, translations, information, kappa, tau: As above, with
            an entry for each node or edge.
        ends: The edges, as positions in ``nodes``.
        d: The dimension.

    Examples:
        >>> import pymanopt_psd as psd
        >>> graph = psd.PoseGraph([(7, 3), (3, 5)], [0.1, -0.1], [(1, 0), (1, 0)])
        >>> graph.nodes, graph.d
        ([3, 5, 7], 2)
    """

    def __init__(
        self,
        edges: Any,
        rotations: Any,
        translations: Any,
        information: Any = None,
        *,
        kappa: Any = None,
        tau: Any = None,
        nodes: Sequence[Any] | None = None,
    ) -> None:
        self.edges, self.nodes, self.ends = _numbered(edges, nodes)
        m = len(self.edges)
        self.translations = _real(translations, "translations", (m, 2), (m, 3))
        self.d = d = self.translations.shape[1]
        self.rotations = _as_rotations(rotations, m, d)
        if information is None:
            self.kappa, self.tau = _weights(kappa, "kappa", m), _weights(tau, "tau", m)
            turning = [self.kappa] if d == 2 else [2 * self.kappa] * 3
            diagonals = np.column_stack([self.tau] * d + turning)
            self.information = diagonals[:, None] * np.eye(diagonals.shape[1])
        elif kappa is None and tau is None:
            self.information = _as_information(information, m, d)
            self.tau = _harmonic_mean(self.information[:, :d, :d])
            self.kappa = _harmonic_mean(self.information[:, d:, d:]) / (d - 1)
        else:
            raise TypeError("give information, or kappa and tau, but not both.")

    def cost(self, rotations: Any, translations: Any) -> float:
        """The cost of any n poses, given in the order of ``nodes``."""
        n, (i, j) = len(self.nodes), self.ends.T
        R = _as_rotations(rotations, n, self.d)
        t = _real(translations, "translations", (n, self.d))
        turns = R[j] - R[i] @ self.rotations
        moves = t[j] - t[i] - np.einsum("eab,eb->ea", R[i], self.translations)
        squares = np.sum(turns**2, axis=(1, 2)), np.sum(moves**2, axis=1)
        return float(self.kappa @ squares[0] + self.tau @ squares[1])

    def components(self) -> Array:
        """For each node, the number of the connected part in which it lies."""
        n, links = len(self.nodes), np.ones(len(self.ends), bool)
        pattern = sparse.coo_array((links, self.ends.T.astype(np.int32)), (n, n))
        return connected_components(pattern, directed=False)[1]

    def _summary(self) -> dict[str, object]:
        return {"dimension": self.d, "poses": len(self.nodes), "edges": len(self.edges)}


def is_definite(information: Array) -> Array:
    """Which of these symmetric matrices are positive definite, whatever their units."""
    diagonals = np.einsum("eaa->ea", information)
    scales = 1 / np.sqrt(np.where(diagonals > 0, diagonals, 1.0))
    scaled = information * scales[:, None] * scales[:, :, None]
    try:
        np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(scaled)[:, 0] > 0
    return np.ones(len(scaled), bool)


def _numbered(edges: Any, nodes: Any) -> tuple[Array, list[Any], Array]:
    """The edges as given, the ids, and the edges as positions among those."""
    edges = list(edges) if isinstance(edges, Iterator) else edges
    pairs = np.array(edges)
    if not pairs.size:
        raise ValueError("the pose graph is empty: it has no edges.")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"edges must have shape (m, 2), not {pairs.shape}.")
    if (
        pairs.dtype.kind == "f"
        and ((abs(pairs) < 2**53) & (pairs == pairs.round())).all()
    ):
        pairs = pairs.astype(np.int64)  # As from numpy.loadtxt.
    if pairs.dtype.kind not in "iuU":
        pairs = np.array(edges, object)
        if not any(
            all(isinstance(each, kind) for each in pairs.flat)
            for kind in (Integral, str)
        ):
            raise ValueError(
                "the ids must be all integers or all strings, with none missing."
            )
    ids, ends = np.unique(pairs.ravel(), return_inverse=True)
    if nodes is None:
        return pairs, ids.tolist(), ends.reshape(-1, 2)
    nodes = nodes.tolist() if isinstance(nodes, np.ndarray) else list(nodes)
    position = {node: number for number, node in enumerate(nodes)}
    if len(position) < len(nodes):
        twice = next(node for at, node in enumerate(nodes) if position[node] != at)
        raise ValueError(f"nodes has {twice!r} twice.")
    try:
        places = np.array([position[node] for node in ids.tolist()])
    except KeyError as missing:
        raise ValueError(f"edges has the id {missing}, which nodes lacks.") from None
    return pairs, nodes, places[ends].reshape(-1, 2)


def _real(values: Any, name: str, *shapes: tuple[int, ...]) -> Array:
    """A finite real copy, of one of these shapes."""
    array = np.array(as_numbers(values, name))
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex.")
    if array.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise ValueError(f"{name} must have shape {wanted}, not {array.shape}.")
    require_finite(np.atleast_1d(array), name)
    return array


def _as_rotations(values: Any, count: int, d: int) -> Array:
    values = values.as_matrix() if hasattr(values, "as_matrix") else values
    R = _real(values, "rotations", (count, d, d), *[(count,)] * (d == 2))
    if R.ndim == 1:
        return planar_rotations(np.exp(1j * R))
    errors = abs(adjoint(R) @ R - np.eye(d)).max(axis=(1, 2))
    if (wrong := (errors > _TYPED) | (np.linalg.det(R) < 0)).any():
        at = wrong.argmax()
        cause = "is not orthogonal" if errors[at] > _TYPED else "is a reflection"
        raise ValueError(f"rotations[{at}] {cause}.")
    if (rough := errors > 1e-14).any():
        R[rough] = polar(R[rough])
    return R


def planar_rotations(phases: Array) -> Array:
    """The matrices that turn the plane as these complex numbers do."""
    cos, sin = phases.real, phases.imag
    return np.stack([cos, -sin, sin, cos], axis=-1).reshape(-1, 2, 2)


def _weights(values: Any, name: str, m: int) -> Array:
    weights = _real(1.0 if values is None else values, name, (), (m,)) * np.ones(m)
    if weights.min() <= 0:
        at = weights.argmin()
        raise ValueError(f"{name} must be positive, but is {weights[at]} at edge {at}.")
    return weights


def _as_information(values: Any, m: int, d: int) -> Array:
    p = d * (d + 1) // 2
    given = _real(values, "information", (m, p, p), (p, p))
    given = np.broadcast_to(given, (m, p, p))
    information = given / 2 + adjoint(given) / 2
    if not (definite := is_definite(information)).all():
        raise ValueError(f"information[{definite.argmin()}] is not positive definite.")
    roots = np.sqrt(np.einsum("eaa->ea", information))
    skew = abs(given - information) > _SYMMETRIC * roots[:, None] * roots[:, :, None]
    if skew.any():
        raise ValueError(f"information[{np.argwhere(skew)[0, 0]}] is not symmetric.")
    return information


def _harmonic_mean(blocks: Array) -> Array:
    """That of each block's eigenvalues, which is its order over tr T⁻¹."""
    m, order, _ = blocks.shape
    T, rows = blocks.transpose(1, 2, 0).copy(), np.eye(order)[..., None] * np.ones(m)
    for k in range(order - 1):  # Then T⁻¹ = rowsᵀ diag(T)⁻¹ rows. LAPACK is far slower.
        ratios = T[k + 1 :, k, None] / T[k, k]
        T[k + 1 :] -= ratios * T[k]
        rows[k + 1 :] -= ratios * rows[k]
    return order / np.sum(rows**2 / np.einsum("aae->ae", T)[:, None], axis=(0, 1))
