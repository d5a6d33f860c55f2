"""Each set that a factor may lie in: as a manifold, and as conditions for CVXPY."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from planted.problems import gaussian
from pymanopt import manifolds as theirs

import pymanopt_psd as psd

MANIFOLDS = {
    "PSDFixedRank": lambda n: theirs.PSDFixedRank(n, 2),
    "PSDFixedRankComplex": lambda n: theirs.PSDFixedRankComplex(n, 1),
    "PSDCone": psd.PSDCone,
    "ComplexPSDCone": psd.ComplexPSDCone,
    "Oblique": lambda n: theirs.Oblique(2, n),
    "Sphere": lambda n: theirs.Sphere(n, 2),
    "Elliptope": psd.Elliptope,
    "ComplexElliptope": psd.ComplexElliptope,
    "Spectahedron": psd.Spectahedron,
    "ComplexSpectahedron": psd.ComplexSpectahedron,
    "capped": lambda n: psd.PSDCone(n, max_trace=n),
    "BlockElliptope": lambda n: psd.BlockElliptope(n // 2, 2),
    "ConstrainedPSD": lambda n: psd.ConstrainedPSD([np.diag(1.0 + np.arange(n))], [n]),
}
CONES = tuple(MANIFOLDS)[:4]


@dataclass
class Factor:
    """The user's X is D X D, where D = diag(d) is I unless the set is the cone."""

    kind: str
    d: np.ndarray

    @property
    def n(self):
        return len(self.d)

    @property
    def dtype(self):
        return complex if "Complex" in self.kind else float

    def manifold(self):
        return MANIFOLDS[self.kind](self.n)

    def factor(self, point):
        """The Y of a user's point, in units of one."""
        return (point.T if self.kind == "Oblique" else point) / self.d[:, None]

    def variable(self):
        is_real = self.dtype is float or self.n == 1
        kind = "symmetric" if is_real else "hermitian"
        return cp.Variable((self.n, self.n), **{kind: True})

    def conditions(self, X):
        real = cp.real if X.is_complex() else lambda value: value
        diagonal = real(cp.vec(X, order="C")[:: self.n + 1])
        if self.kind == "BlockElliptope":
            return [diagonal == 1, *(X[i, i + 1] == 0 for i in range(0, self.n, 2))]
        if self.kind == "ConstrainedPSD":
            return [(1.0 + np.arange(self.n)) @ diagonal == self.n]
        if self.kind == "capped":
            return [cp.sum(diagonal) <= self.n]
        if self.kind == "Oblique" or "Elliptope" in self.kind:
            return [diagonal == 1]
        return [] if self.kind in CONES else [cp.sum(diagonal) == 1]

    def sample(self, rng):
        """A feasible X in units of one."""
        Y = gaussian(rng, self.dtype, self.n, 2) / 2
        if self.kind == "BlockElliptope":
            Y = np.linalg.qr(Y.reshape(-1, 2, 2))[0].reshape(-1, 2)
        elif self.kind == "Oblique" or "Elliptope" in self.kind:
            Y /= np.linalg.norm(Y, axis=1, keepdims=True)
        elif self.kind == "ConstrainedPSD":
            Y *= np.sqrt(self.n / ((1.0 + np.arange(self.n)) @ (Y * Y).sum(axis=1)))
        elif self.kind not in CONES:
            Y /= np.linalg.norm(Y)
        return Y @ Y.conj().T
