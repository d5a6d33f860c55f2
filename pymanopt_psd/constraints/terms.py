"""The norms, hinges and maxima that users write, checked and turned into blocks."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, as_integer, as_real
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.functions import affine_map, require_function
from pymanopt_psd.constraints.kinds import Constraint, Named
from pymanopt_psd.constraints.nonsmooth import Ball, Support
from pymanopt_psd.constraints.projections import (
    EuclideanBall,
    Interval,
    ManhattanBall,
    SimpleSet,
    Simplex,
)
from pymanopt_psd.manifolds.layouts import Layout

_DUALS = {1: np.inf, 2: 2, np.inf: 1}


class Term(Named):
    """A nonsmooth convex function of values that are affine in X."""

    takes_complex = False

    def __init__(
        self,
        function: Callable[..., Any],
        weight: float = 1,
        *,
        name: str | None = None,
    ) -> None:
        self.function, self.name = function, name
        with self.naming():
            require_function(function)
            self.weight = as_real(weight, "weight")
            if not 0 <= self.weight < np.inf:
                raise ValueError(
                    f"weight must be finite and not negative, not {weight!r}. A "
                    "negative one would make the term concave."
                )

    def block(self, layout: Layout) -> ConstraintBlock:
        found, shape, is_complex, centre = affine_map(self.function, layout, True)
        if not found.count:
            raise ValueError("its function returns no values.")
        if is_complex and not self.takes_complex:
            raise ValueError("its values are complex. Return their real part.")
        kind, groups = self._dual_set(
            np.arange(np.prod(shape, dtype=int)).reshape(shape)
        )
        radius = np.full((len(groups), 1), self.weight)
        free = np.full(found.count, np.inf)
        support = Support(kind, groups, is_complex, centre, radius)
        return ConstraintBlock(found, -free, free, shape, is_complex, support)

    @abc.abstractmethod
    def _dual_set(self, numbers: Array) -> tuple[SimpleSet, Array]:
        """The set of which the term is the support function, and the groups."""


class Norm(Term):
    """The term ``weight * |function(Y)|_p``, for ``nonsmooth=``.

    Args:
        function: Affine in X and written in Y, as for ``FunctionConstraint``. Its
            values may be complex.
        p: 1, 2 or ``np.inf``. The norm is that of all the entries as one vector.
        weight: A number that is not negative.
        axis: If given, the norms along this axis are summed, as in a group lasso.
        name: What error messages call it.

    Examples:
        >>> import pymanopt_psd as psd
        >>> term = psd.Norm(lambda Y: Y @ Y.T - 1, 1)
        >>> result = psd.minimize(None, psd.Spectahedron(2), nonsmooth=[term])
        >>> print(round(result.cost, 3))
        2.0
    """

    takes_complex = True

    def __init__(
        self,
        function: Callable[..., Any],
        p: float,
        weight: float = 1,
        axis: int | None = None,
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(function, weight, name=name)
        with self.naming():
            self.p = _exponent(p)
            self.axis = None if axis is None else as_integer(axis, "axis", -64)

    def _dual_set(self, numbers: Array) -> tuple[SimpleSet, Array]:
        if self.axis is None:
            return _ball(_DUALS[self.p], numbers.reshape(1, -1))
        if not -numbers.ndim <= self.axis < numbers.ndim:
            raise ValueError(
                f"axis is {self.axis}, but its values have shape {numbers.shape}."
            )
        length = numbers.shape[self.axis]
        groups = np.moveaxis(numbers, self.axis, -1).reshape(-1, length)
        return _ball(_DUALS[self.p], groups)


class Hinge(Term):
    """The term weight * sum(max(function(Y), 0)), for ``nonsmooth=``.

    Args:
        function: Real, affine in X and written in Y, as for ``FunctionConstraint``.
        weight: A number that is not negative.
        name: What error messages call it.

    Examples:
        >>> import autograd.numpy as anp
        >>> import pymanopt_psd as psd
        >>> term = psd.Hinge(lambda Y: 0.75 - anp.sum(Y**2, axis=1))
        >>> result = psd.minimize(None, psd.Spectahedron(2), nonsmooth=[term])
        >>> print(round(result.cost, 3))
        0.5
    """

    def _dual_set(self, numbers: Array) -> tuple[SimpleSet, Array]:
        return Interval(), numbers.reshape(-1, 1)


class Maximum(Term):
    """The term weight * max(function(Y)), for ``nonsmooth=``.

    The arguments are those of ``Hinge``. To maximize a least value, negate it.

    Examples:
        >>> import autograd.numpy as anp
        >>> import pymanopt_psd as psd
        >>> term = psd.Maximum(lambda Y: anp.sum(Y**2, axis=1))
        >>> result = psd.minimize(None, psd.Spectahedron(2), nonsmooth=[term])
        >>> print(round(result.cost, 3))
        0.5
    """

    def _dual_set(self, numbers: Array) -> tuple[SimpleSet, Array]:
        return Simplex(), numbers.reshape(1, -1)


class NormConstraint(Constraint):
    """The constraint ``|function(Y)|_p <= upper``.

    Args:
        function, p: As in ``Norm``.
        upper: A number that is not negative.
        name: What error messages call it.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> bound = psd.NormConstraint(lambda Y: Y @ Y.T - 3, np.inf, upper=1)
        >>> trace, cone = psd.LinearCost(np.eye(2)), psd.PSDCone(2)
        >>> print(round(psd.minimize(trace, cone, constraints=[bound]).cost, 3))
        4.0
    """

    def __init__(
        self,
        function: Callable[..., Any],
        p: float,
        upper: float,
        *,
        name: str | None = None,
    ) -> None:
        self.function, self.name = function, name
        with self.naming():
            require_function(function)
            self.p, self.radius = _exponent(p), as_real(upper, "upper")
            if not 0 <= self.radius < np.inf:
                raise ValueError(
                    f"upper must be finite and not negative, not {upper!r}."
                )

    def block(self, layout: Layout) -> ConstraintBlock:
        found, shape, is_complex, centre = affine_map(self.function, layout, True)
        if not found.count:
            raise ValueError("its function returns no values.")
        ball = None
        if self.radius and (is_complex or (self.p < np.inf and found.count > 1)):
            kind, groups = _ball(self.p, np.arange(np.prod(shape, dtype=int))[None])
            radius = np.full((len(groups), 1), self.radius)
            ball = Ball(kind, groups, is_complex, centre, radius)
        lower, upper = centre - self.radius, centre + self.radius
        return ConstraintBlock(found, lower, upper, shape, is_complex, ball)


def _exponent(p: Any) -> float:
    if isinstance(p, bool) or not np.isscalar(p) or p not in _DUALS:
        raise ValueError(f"p must be 1, 2 or np.inf, not {p!r}.")
    return float(p)  # type: ignore[arg-type]


def _ball(p: float, groups: Array) -> tuple[SimpleSet, Array]:
    """The ball of the p-norm, and its groups. For p = inf each value is a group."""
    if p == 1:
        return ManhattanBall(), groups
    return EuclideanBall(), groups if p == 2 else groups.reshape(-1, 1)
