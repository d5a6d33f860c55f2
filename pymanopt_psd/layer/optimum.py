"""A polished optimum, and its response to a loss.

Adding t times a loss L to the cost moves the factor by tZ and the multipliers by t dy.
Mixed derivatives of the optimal value commute, so the derivative of L in a parameter
is that of D_Y Lagrangian[Z] - dy · c, where c holds the constraints' values.

That needs the move to be the same for either sign of t. Each way in which it can fail
is tested on Z itself, so a degeneracy that the loss does not see is no obstacle.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import EPS, Array, gaussian, inner, norm
from pymanopt_psd._clock import OutOfTime, until
from pymanopt_psd.certificate.verdict import Verdict
from pymanopt_psd.layer.differences import (
    INACCURATE,
    USABLE,
    Differenced,
    has_wrong_hessian,
)
from pymanopt_psd.layer.errors import NotDifferentiable
from pymanopt_psd.layer.kkt import Conditions
from pymanopt_psd.layer.polish import Polished, polish, resolution
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.report import Outcome, restated
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.solve import solve

_RETRIES = 1e-9, 1e-12
"""If Newton's method fails, the solver goes on to each of these tolerances in turn."""
_ACCURACY = 1e-10
"""The relative residual to which the response is solved for."""
_UNSEEN = 1e-5
"""A degeneracy is harmless if the response meets it by less than this share, which is
well above the rounding of a loss in single precision."""
_NOISE = 1e-11
"""The error of the polished point, as a share of the loss's gradient."""
_PROBE = 1e-3
"""A standard normal right-hand side is met so nearly only if the Hessian is definite,
but for a chance of about this size."""
_TRACE = 1e-7
"""The length of the spare column, over that of the factor. It changes X by rounding
alone, but lets a loss of the factor show its slope in that direction."""
_SHORT = 1e-2
"""Near X = 0, sizes are relative to this share of a typical factor."""
_STEP = 1e-3
"""The relative step of the differences that only test for a degeneracy."""

_NOT_POLISHED = (
    "Newton's method could not refine the optimum, which is degenerate or very "
    "ill-conditioned."
)
_NOT_UNIQUE = (
    "the optimum is not unique, and the loss differs among the optima. A strictly "
    "convex term in the cost, such as a small multiple of |X|², would single one out."
)
_RANK_CHANGES = (
    "the rank of the optimum changes at these parameters, or other optima have a "
    "higher rank, and the loss depends on that. Strict complementarity fails."
)
_WEAKLY_ACTIVE = (
    "an inequality holds with equality, but has a multiplier of zero. The optimum has "
    "a kink at these parameters."
)
_DEGENERATE = (
    "the active constraints are degenerate, so that their multipliers are not unique, "
    "and the optimum's response depends on them."
)


class Response(NamedTuple):
    """How the optimum moves when a loss is added to the cost.

    Attributes:
        Y, Z: The factor and its change, in the user's variables.
        y, dy: Each constraint's multipliers and their change, in the user's form.
    """

    Y: Array
    Z: Array
    y: list[Array]
    dy: list[Array]


class Optimum:
    """The solution of one problem. It is polished, if that can be done.

    Attributes:
        Y: The factor, with any spare column last.
        outcome: The result at that factor.
    """

    def __init__(self, problem: Problem, options: Options, started: float) -> None:
        self.outcome = first = solve(problem, options, started)
        self.Y: Array = first.result.point
        self._polished: Polished | None = None
        status = first.result.status
        if not (status.solved or status is Status.STALLED) or first.verdict.no_bound:
            return
        try:
            with until(started + options.max_time):
                self._refine(problem, options, started)
        except OutOfTime:
            late = first.result._amended(status=Status.MAX_TIME)
            self.outcome = first._replace(result=late)

    @property
    def is_exact(self) -> bool:
        """Whether the optimality conditions hold to rounding, whatever the gap."""
        return self._polished is not None

    def _refine(self, problem: Problem, options: Options, started: float) -> None:
        first = last = self.outcome
        polished = _polish(last.verdict)
        for tolerance in (each for each in _RETRIES if each < options.tolerance):
            if polished or not last.result.status.solved:
                break
            y = last.verdict.candidate.multipliers.constraints
            problem = replace(
                problem, start=last.result.point, multipliers=y if len(y) else None
            )
            finer = replace(options, tolerance=tolerance, absolute_tolerance=0.0)
            last = solve(problem, finer, started)
            if last.result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            polished = _polish(last.verdict)
        if polished is None:
            return
        here = polished.conditions
        if here.cost.user_written and has_wrong_hessian(here.cost, here.Y):
            here = here.at(here.Y, here.y, Differenced(here.cost))
            polished = polished._replace(conditions=here)
        polished.conditions.settle(resolution(polished.conditions))
        self._polished, self._dual = polished, last.verdict.dual
        self.Y = Y = self._in_users_terms(polished.conditions.Y)
        verdict = first.verdict.moved_to(Y)
        if (result := restated(first.result, verdict, Status.STALLED)).status.solved:
            self.outcome = Outcome(result, verdict)
        if polished.spare is not None:
            spare = _TRACE * polished.conditions.length * polished.spare
            self.Y = np.hstack([Y, self._in_users_terms(spare)])

    def response(self, cotangent: Array, rounding: float) -> Response:
        """The response to a loss that has this gradient in ``Y``, so rounded."""
        if self._polished is None:
            raise NotDifferentiable(_NOT_POLISHED)
        here, spare = self._polished
        basis, point = self._dual.basis, here.point
        cotangent = basis.transpose @ cotangent if basis else cotangent
        G, size = np.ascontiguousarray(cotangent[:, : point.k]), norm(cotangent)
        g = point.project(G.copy())
        enough = max(_ACCURACY * norm(g), 10 * EPS * size)
        (Z, residual, _), dy = here.solve(g, np.zeros(len(here.active)), enough)
        noise = (_NOISE + 10 * rounding) * size
        if not residual <= _UNSEEN / 10 * norm(g) + noise:
            raise NotDifferentiable(_NOT_UNIQUE)
        if isinstance(here.cost, Differenced):  # The errors of its products add up.
            left = g + point.hessian(Z)
            left = here.jacobian.kept(left) if here.jacobian else left
            if not norm(left) <= USABLE * norm(g) + noise:
                raise NotDifferentiable(INACCURATE)
        if here.constraints:
            self._require_same_active_set(Z, max(norm(Z), size / here.scale))
        if spare is not None:
            slope = inner(spare, cotangent[:, -1:]) / (2 * _TRACE * here.length)
            self._require_same_rank(G, slope, Z, dy)
        Y, Z = self._in_users_terms(here.Y), self._in_users_terms(Z)
        return Response(Y, Z, self._folded(here.y), self._folded(dy))

    def freedom(self) -> tuple[Response, Response] | None:
        """A random move of the factor, and its part that leads to other optima.

        Returns None if there are none nearby. Otherwise a parameter must favour none.
        """
        assert self._polished is not None
        here, rng = self._polished.conditions, np.random.default_rng(0)
        V, r = gaussian(rng, here.Y.shape, here.Y.dtype), np.zeros(len(here.active))
        V = here.point.project(V)
        V = here.jacobian.kept(V) if here.jacobian else V
        if here.solve(V, r, _PROBE)[0].residual <= _PROBE:
            return None
        g = here.point.hessian(V)
        (Z, *_), dy = here.solve(g, r, _ACCURACY / 100 * here.scale * norm(V))
        Y, y = self._in_users_terms(here.Y), self._folded(here.y)
        return (
            Response(Y, self._in_users_terms(V), y, self._folded(0 * dy)),
            Response(Y, self._in_users_terms(V + Z), y, self._folded(dy)),
        )

    def dependence(self) -> tuple[list[Array], list[Array]] | None:
        """Random multipliers of the tight constraints, and their part with no pull.

        Returns None if those constraints are independent. Otherwise a parameter must
        leave the second combination of their values as it is.
        """
        assert self._polished is not None
        here = self._polished.conditions
        rows = np.union1d(here.active, here.weak)
        J = here.jacobian if len(rows) == len(here.active) else here.jacobian_of(rows)
        if J is None or len(J.s) == len(rows):
            return None
        y, idle = np.zeros((2, len(here.y)))
        y[rows] = np.random.default_rng(0).standard_normal(len(rows))
        idle[rows] = J.unreachable(y[rows])
        return self._folded(y), self._folded(idle)

    @property
    def faces(self) -> set[int]:
        """The numbers of the constraints that force some XF = 0."""
        constraints = self._dual.constraints
        return {face.block for face in constraints.faces} if constraints else set()

    def _require_same_active_set(self, Z: Array, size: float) -> None:
        assert self._polished is not None
        here = self._polished.conditions
        assert here.constraints is not None
        length = here.length
        if (
            norm(here.constraints.change(here.Y, Z)[here.weak])
            > _UNSEEN * size * length
        ):
            raise NotDifferentiable(_WEAKLY_ACTIVE)
        if (J := here.jacobian) and len(J.s) < len(here.active) and Z.any():
            # Dependent constraints must stay so along Z, to second order.
            t = _STEP * length / norm(Z)
            ahead, behind = (
                here.constraints.values(here.moved(s * Z)) for s in (t, -t)
            )
            bend = (ahead + behind - 2 * here.values)[here.active] / t**2
            if norm(J.unreachable(bend)) > _UNSEEN * size**2:
                raise NotDifferentiable(_DEGENERATE)

    def _require_same_rank(self, G: Array, slope: float, Z: Array, dy: Array) -> None:
        """Raise unless v*Sv stays zero for the spare vector v.

        Args:
            G, slope: The loss's gradient in Y, and its derivative along vv*.
        """
        assert self._polished is not None
        (here, v), Y = self._polished, self._polished.conditions.Y
        assert v is not None
        point, equations = here.point, here.point.manifold.equations
        pull = (
            G + point.expansion.hessian(Z) - 2 * equations.apply(point.multipliers, Z)
        )
        terms = [slope]
        if here.constraints:
            pull -= here.constraints.apply(2 * dy, Y)
            terms.append(-inner(dy, here.constraints.values(v)))
        terms.append(-inner(v, equations.apply(equations.coefficients(Y, pull) / 2, v)))
        if not here.cost.linear:
            t = _STEP * here.length
            wider = here.cost.at(np.hstack([Y, t * v])).gradient[:, :-1]
            terms.append(inner(Z, wider - here.cost.at(Y).gradient) / t**2)
        if abs(sum(terms)) > 10 * _UNSEEN * (
            sum(map(abs, terms)) + norm(G) / here.length
        ):
            raise NotDifferentiable(_RANK_CHANGES)

    def _in_users_terms(self, Z: Array) -> Array:
        return self._dual.basis.T @ Z if self._dual.basis else Z

    def _folded(self, y: Array) -> list[Array]:
        if not (constraints := self._dual.constraints):
            return []
        pairs = zip(constraints.blocks, constraints.spans, strict=False)
        return [block.fold((y * constraints.scales)[span]) for block, span in pairs]


def _polish(verdict: Verdict) -> Polished | None:
    """Polish in the verdict's basis, where the variables have one scale."""
    dual, tangent = verdict.dual, verdict.bound().point
    has_full_rank = verdict.candidate.interior is not None
    Z = tangent.Y if has_full_rank else dual.in_basis(verdict.point.Y)
    y = dual.constraint_multipliers(tangent) if dual.constraints else np.zeros(0)
    length = max(norm(Z), _SHORT * dual.length)
    here = tangent if norm(Z) == length else tangent.moved_to(_lengthened(Z, length))
    scale = (here.sensitivity + here.stiffness / 2) / here.length**2 or 1.0
    problem = dual.cost, dual.manifold, dual.constraints
    return polish(Conditions(*problem, Z, y, scale, length), has_full_rank)


def _lengthened(Z: Array, length: float) -> Array:
    direction = Z if Z.any() else np.ones_like(Z)
    return direction * (length / norm(direction))
