"""The inverse Hessian of L-BFGS, in the compact form of Byrd, Nocedal and Schnabel."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.kernels.differences import scaled_difference


class Secants:
    """The last few steps s, and the changes y that they made in the gradient.

    Reading them is most of the work, so they are rows of two single-precision arrays.
    Each s has a norm near one, and each y is in units of the first curvature seen.
    """

    def __init__(self, like: Array, count: int) -> None:
        self.shape, self.seen = like.shape, 0
        self.dtype = np.complex64 if like.dtype.kind == "c" else np.float32
        self.S, self.Y = np.zeros((2, count, like.nbytes // 8), np.float32)
        self.curvatures = np.zeros(count)
        # The inverse of the triangle of products of each s with no earlier y.
        self.inverse = np.zeros((count, count))
        self.unit = self.gain = 1.0

    def add(self, here: Iterate, there: Iterate, length: float) -> bool:
        """Replace the oldest pair by a step of about this length.

        Returns:
            Whether its curvature is positive. If not, it is left out.
        """
        if not self.seen:
            self.unit = norm(there.gradient - here.gradient) / length or 1.0
        i = self.seen % len(self.S)
        _difference(there.Y, here.Y, 1 / length, self.S[i])
        _difference(there.gradient, here.gradient, 1 / (length * self.unit), self.Y[i])
        self.inverse[i] = self.inverse[:, i] = 0
        with np.errstate(all="ignore"):  # A pair that overflows is left out below.
            products = self.S @ self.Y[i]
        self.curvatures[i] = curvature = float(products[i])
        if not 0 < curvature < np.inf:
            self.S[i] = self.Y[i] = self.curvatures[i] = 0
            return False
        self.seen += 1
        self.inverse[:, i] = self.inverse @ products / -curvature
        self.inverse[i, i] = 1 / curvature
        return True

    def rescale(self, precondition: Operator) -> None:
        """Find the multiple of the preconditioner that fits the newest pair."""
        if self.seen:
            i = (self.seen - 1) % len(self.S)
            y = self._matrix(self.Y[i])
            if (size := inner(y, precondition(y))) > 0:  # It can underflow.
                self.gain = float(self.curvatures[i]) / size

    def direction(self, gradient: Array, size: float, precondition: Operator) -> Array:
        """Minus the inverse Hessian times a gradient whose norm is ``size``."""
        if not self.seen:
            return -precondition(gradient)
        q = np.empty_like(self.S[0])
        matrix = np.multiply(gradient, -1 / size, out=self._matrix(q))
        a = self.inverse @ (self.S @ q)
        q -= a.astype(np.float32) @ self.Y
        np.multiply(precondition(matrix), self.gain, out=matrix)
        b = (self.curvatures * a - self.Y @ q) @ self.inverse
        q += b.astype(np.float32) @ self.S
        return np.multiply(matrix, size / self.unit, dtype=gradient.dtype)

    def _matrix(self, row: Array) -> Array:
        return row.view(self.dtype).reshape(self.shape)


def _difference(new: Array, old: Array, scale: float, out: Array) -> None:
    scaled_difference(new.ravel().view(float), old.ravel().view(float), scale, out)
