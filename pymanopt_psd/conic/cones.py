"""CVXPY's rows, recombined so that each cone has the form that is easiest to read."""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.matrices import means, read_matrices

if TYPE_CHECKING:
    from pymanopt_psd.conic.form import Dims


class Role(enum.IntEnum):
    """The kind of constraint that a row belongs to."""

    EQUATION = 0
    INEQUALITY = 1
    HEAD = 2
    """The p or the q of a second-order cone, pq >= |tail|² with p, q >= 0."""
    TAIL = 3
    LINK = 4
    """It must equal its slack, which is read from a semidefinite block."""
    DONE = 5


class Cones:
    """The rows G @ x + b: equations, inequalities, each p, each q, tails and matrices.

    A plain second-order cone has p = q. CVXPY writes a rotated one, as for a square,
    with the head p + q and a tail that begins with p - q. The two inequalities of an
    absolute value are a plain cone with a tail of one row.

    Attributes:
        mix: The combination of CVXPY's rows that gives each of these.
        roles: The ``Role`` of each.
        heads, is_rotated: The rows p and q of each second-order cone, and its kind.
        cones: The second-order cone of each head and tail row.
        matrices, entries: The semidefinite cones, and their rows.
    """

    def __init__(self, A: sparse.csr_array, b: Array, dims: Dims) -> None:
        G, height = -sparse.csr_array(A), len(b)
        if (is_infinite := np.isinf(b)).any():  # Such an inequality is true or false.
            G.data[np.repeat(is_infinite, np.diff(G.indptr))] = 0
            b = np.where(is_infinite, np.sign(b), b)
        G.eliminate_zeros()
        sizes, linear = np.array(dims.soc, int), dims.zero + dims.nonneg
        tips, start = linear + np.cumsum(sizes) - sizes, linear + sizes.sum()
        self.matrices, entries = read_matrices(G, b, start, np.array(dims.psd))

        one, other = _absolute_values(G, b, dims.zero, linear, start)
        is_plain = np.arange(start) < linear
        is_plain[tips[sizes == 1]], is_plain[one], is_plain[other] = True, False, False
        tips, sizes = tips[sizes > 1], sizes[sizes > 1]
        is_rotated = sizes > 2
        if len(tips):
            is_rotated &= np.diff((G[tips] * G[tips + 1]).indptr) > 0
        is_tail = ~is_plain & (np.arange(start) >= linear)
        is_tail[tips], is_tail[tips[is_rotated] + 1] = False, False
        plain, tails = np.flatnonzero(is_plain), np.flatnonzero(is_tail)

        # Each is the mean of two of CVXPY's rows, or half their difference.
        count, pairs = len(tips) + len(one), np.ones(len(one), int)
        firsts, seconds = np.append(tips, one), np.append(tips + is_rotated, other)
        signs = np.ones(len(plain) + 2 * count + len(tails), int)
        signs[len(plain) + count + np.flatnonzero(is_rotated)] = -1
        mix = means(
            np.concatenate([plain, firsts, firsts, tails, one]),
            np.concatenate([plain, seconds, seconds, tails, other]),
            height,
            np.append(signs, -pairs),
        )
        self.is_rotated = np.append(is_rotated, ~pairs.astype(bool))
        self.heads = len(plain) + np.arange(2 * count).reshape(2, count)
        if is_rotated.any():  # There p and q are the whole sum and difference.
            mix.data.reshape(-1, 2)[self.heads[:, self.is_rotated]] *= 2
        self.mix = sparse.vstack([mix, entries], format="csr")
        self.G, self.b = self.mix @ G, self.mix @ b

        counts = [dims.zero, len(plain) - dims.zero, 2 * count, len(tails) + len(one)]
        self.roles = np.repeat(np.arange(Role.DONE), [*counts, entries.shape[0]])
        self.entries = np.arange(mix.shape[0], len(self.roles))
        self.cones = np.full(len(self.roles), -1)
        self.cones[self.heads] = np.arange(count)
        self.cones[self.roles == Role.TAIL] = np.append(
            np.searchsorted(tips, tails) - 1, np.arange(len(tips), count)
        )
        if count:
            self._replace_constant_cones()

    def _replace_constant_cones(self) -> None:
        """A cone with a constant tail, as for a parameter's square, is an inequality.

        That is p + w² q >= 2 w @ tail. It is the cone's tangent plane at w = tail / q
        if q is constant, and at w = tail / |tail| if p = q.
        """
        b, tails = self.b, np.flatnonzero(self.roles == Role.TAIL)
        varies, owners = np.diff(self.G.indptr) > 0, self.cones[tails]
        p, q = np.where(varies[self.heads[0]], self.heads, self.heads[::-1])
        is_flat = np.bincount(owners, varies[tails]) == 0
        is_flat &= ~self.is_rotated | ~varies[q] & (b[q] > 0)
        if not is_flat.any():
            return
        norms = np.sqrt(np.bincount(owners, b[tails] ** 2))
        divisors = np.where(self.is_rotated, b[q], np.where(norms, norms, 1))
        tails, owners = tails[is_flat[owners]], owners[is_flat[owners]]
        weights = np.ones(len(b))
        weights[q[is_flat]] = (norms[is_flat] / divisors[is_flat]) ** 2
        weights[tails] = -2 * b[tails] / divisors[owners]

        rows = np.arange(len(b))
        is_joined = np.append(is_flat, False)[self.cones]
        targets = np.where(is_joined, p[self.cones], rows)
        self.roles[p[is_flat]] = Role.INEQUALITY
        kept = np.flatnonzero(targets == rows)
        kept, numbers = kept[np.argsort(self.roles[kept], kind="stable")], rows.copy()
        numbers[kept] = np.arange(len(kept))
        join = sparse.csr_array(
            (weights, (numbers[targets], rows)), (len(kept), len(b))
        )
        self.mix, self.G, self.b = join @ self.mix, join @ self.G, join @ b
        self.roles, self.entries = self.roles[kept], numbers[self.entries]
        self.heads = numbers[self.heads[:, ~is_flat]]
        self.is_rotated = self.is_rotated[~is_flat]
        self.cones = np.append(np.cumsum(~is_flat) - 1, -1)[self.cones[kept]]


def _absolute_values(
    G: sparse.csr_array, b: Array, first: int, last: int, matrices: int
) -> Array:
    """The pairs of inequalities t >= ±v where t is in the cost, a norm or a budget.

    A budget is an inequality on such variables alone. Under any other bound on t, the
    pair is better left as two inequalities.

    Args:
        first, last, matrices: Where the inequalities begin and end, and where the
            semidefinite cones begin.
    """
    none = np.zeros((2, 0), int)
    if last - first < 2:
        return none
    rows, width = G[first:last].tocoo(), G.shape[1]
    rises = rows.data > 0
    is_head = np.bincount(rows.col[rises], minlength=width) == 2
    is_head[G.indices[: G.indptr[first]]] = False
    is_head[G.indices[G.indptr[matrices] :]] = False
    own = np.flatnonzero(rises & is_head[rows.col])
    if not len(own):
        return none
    own = own[np.argsort(rows.col[own], kind="stable")]
    pairs, heads = first + rows.row[own].reshape(-1, 2).T, rows.col[own[::2]]
    is_pair = np.diff((G[pairs[0]] + G[pairs[1]]).indptr) == 1
    is_pair &= b[pairs].sum(axis=0) == 0
    is_pair &= (np.bincount(pairs[:, is_pair].ravel(), minlength=last)[pairs] == 1).all(
        0
    )
    is_head[heads[~is_pair]] = False
    lengths = np.bincount(rows.row)
    is_budget = (np.bincount(rows.row, ~rises & is_head[rows.col]) == lengths) & (
        lengths > 1
    )
    is_head[rows.col[~rises & ~is_budget[rows.row]]] = False
    return pairs[:, is_head[heads]]
