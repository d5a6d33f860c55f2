"""The semidefinite blocks from which the slacks are read."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.cones import Role
from pymanopt_psd.conic.tableau import Tableau
from pymanopt_psd.programs.entries import Entries

_LONGEST = 32
"""A longer tail is cut into parts of this length, each with a block of its own."""


class Slacks:
    """The user's semidefinite cones, then numbers, then second-order cones.

    The slack of an inequality is a block of order one. So is a variable that has a cost
    and is in no constraint. And pq >= |tail|² holds if and only if some semidefinite M
    has M[0, 0] = q, M[0, 1:] = tail and tr M[1:, 1:] = p.

    Args:
        rays: The variables that have a cost and are in no constraint.

    Attributes:
        entries: The entries of the blocks that are read.
        reader: The matrix that takes them to the tableau's z.
        ties: Linear equations that give all parts of a long tail the same q.
    """

    def __init__(self, tableau: Tableau, rays: Array) -> None:
        cones, matrices, width = tableau.cones, tableau.cones.matrices, tableau.width
        numbers = np.flatnonzero(tableau.is_held & (cones.roles == Role.INEQUALITY))
        tails = np.flatnonzero(tableau.is_held & (cones.roles == Role.TAIL))
        tails = tails[np.argsort(tableau.owners[tails], kind="stable")]
        owners = tableau.owners[tails]
        ranks = np.arange(len(tails)) - np.searchsorted(owners, owners)
        begins = ranks % _LONGEST == 0
        parts, singles = np.cumsum(begins) - 1, len(numbers) + len(rays)

        small = np.append(np.ones(singles, int), 1 + np.bincount(parts))
        orders = np.append(matrices.orders, small)
        starts = np.cumsum(orders) - orders
        own, ones, corners = np.split(
            starts, np.cumsum([len(matrices.orders), singles])
        )
        places, own = corners[parts] + 1 + ranks % _LONGEST, own[matrices.cones]
        i = np.concatenate([own + matrices.i, ones, corners[parts], places, corners])
        j = np.concatenate([own + matrices.j, ones, places, places, corners])
        is_imaginary = np.pad(matrices.is_imaginary, (0, len(i) - len(own)))
        is_complex = np.pad(matrices.is_complex, (0, len(small)))
        self.entries = Entries(orders, is_complex, i, j, is_imaginary)

        p, q = cones.heads
        rows = cones.entries, numbers, rays - width, tails, p[owners], q[owners[begins]]
        targets, is_first = width + np.concatenate(rows), ranks[begins] == 0
        factors = np.concatenate(
            [
                np.ones(len(own) + len(numbers)),
                -np.sign(tableau.cost[rays]),
                1 / tableau.gains[tails],
                np.ones(len(tails)),
                is_first,
            ]
        )
        self.reader = sparse.csc_array(
            (factors, targets, np.arange(len(i) + 1)), (len(tableau.cost), len(i))
        ).tocsr()
        self.reader.eliminate_zeros()
        later = len(i) - len(corners) + np.flatnonzero(~is_first)
        self.ties = sparse.csr_array(
            (
                np.tile([1.0, -1.0], len(later)),
                np.column_stack([later - 1, later]).ravel(),
                2 * np.arange(len(later) + 1),
            ),
            (len(later), len(i)),
        )
