"""A fixed trace for each group of rows, which lies between diagonal and trace."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, row_inner
from pymanopt_psd.manifolds.elliptope import DiagonalConstraints
from pymanopt_psd.manifolds.equations import ScalarConstraints
from pymanopt_psd.manifolds.spectahedron import TraceConstraint


def group_traces(groups: Array, values: Array) -> ScalarConstraints:
    """The quickest operations for: the rows of group i have squared norm values[i]."""
    if len(values) == len(groups):
        diagonal = DiagonalConstraints(values[groups])
        diagonal.order = np.argsort(groups)
        return diagonal
    if len(values) == 1:
        return TraceConstraint(len(groups), values[0])
    return GroupConstraints(groups, values)


class GroupConstraints(ScalarConstraints):
    """Each A_i is the identity on one group of rows, and ``groups`` numbers them."""

    def __init__(self, groups: Array, values: Array) -> None:
        super().__init__(len(groups), values)
        self.groups = groups

    def pair(self, Y: Array, Z: Array) -> Array:
        return np.bincount(self.groups, row_inner(Y, Z))

    def apply(self, alpha: Array, Z: Array) -> Array:
        return alpha[self.groups, None] * Z

    def matrix(self, alpha: Array) -> Matrix:
        return sparse.diags_array(alpha[self.groups], format="csr")
