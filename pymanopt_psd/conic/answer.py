"""Solve a conic problem, repeatedly if need be, until the user's own model holds."""

from __future__ import annotations

import contextlib
import time
from typing import Any, NamedTuple

import numpy as np
from cvxpy.error import SolverError

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.bounds import FAR, far_bounds
from pymanopt_psd.conic.domains import points_inside
from pymanopt_psd.conic.form import Form
from pymanopt_psd.conic.translation import Translation
from pymanopt_psd.constraints.rounding.levels import ROUNDING
from pymanopt_psd.solver.doubts import (
    ADVICE,
    HALF_ADVICE,
    claims_something,
    common_claim,
    differs,
)
from pymanopt_psd.solver.result import Result, Status

_SLACK = 10
"""The user's constraints hold, and CVXPY's value is the certified cost, to within so
many times the tolerance."""
_TIGHTER, _FINEST = 100, 1e-12
"""Otherwise the solve goes on with its tolerance divided by this, down to that."""
_BEARABLE, _TRIAL = 1e7, 30
"""A bound up to so many times the other constants leaves enough digits. It is tried for
so many iterations first, since variables that no cone holds are slower to solve for."""
_SYMMETRY_ADVICE = (
    "asks a matrix to be Hermitian that is so already to within 1e-5. The difference "
    "may be only rounding error, and the equation changes the answer. If it is meant, "
    "write it with the skew part of the data alone, scaled up. If not, use "
    "(M + M.H) / 2 for the matrix M."
)
_STARTS = ("initial_point", "initial_multipliers")


class Answer(NamedTuple):
    """A result, and the values that it gives to CVXPY's variables if it has any."""

    translation: Translation
    result: Result
    x: Array | None


class Solves:
    """The solves of one problem, which share its time limit.

    Args:
        earlier: The answer to the same problem with other parameters.

    Attributes:
        setup_time: The seconds spent on translations.
    """

    def __init__(
        self, form: Form, options: dict[str, Any], earlier: Answer | None, warm: bool
    ) -> None:
        self.form, self.options, self.earlier, self.warm = form, options, earlier, warm
        self.setup_time, self._solve_time = 0.0, 0.0

    def answer(self) -> Answer:
        """Solve, and refuse an answer that depends on a doubtful constraint."""
        nothing = np.zeros(len(self.form.b), bool)
        answer = self._with_bounds(self._translate(nothing), self.options)
        doubtful = answer.translation.doubtful
        if doubtful.any() and claims_something(answer.result):
            hidden = (*_STARTS, "callback", "verbosity")
            quiet = {k: v for k, v in self.options.items() if k not in hidden}
            # A constraint dropped as a duplicate must not replace a doubtful one.
            left_out = doubtful | answer.translation.dropped
            relaxed = self._with_bounds(self._translate(left_out), quiet)
            absolute = quiet.get("absolute_tolerance") or 0.0
            if differs(answer.result, relaxed.result, absolute):
                if relaxed.x is not None:
                    violated = self.form.violated(relaxed.x, _tolerance(relaxed.result))
                    doubtful = (
                        doubtful & violated if violated[doubtful].any() else doubtful
                    )
                row, model = int(doubtful.argmax()), self.form.model
                advice = ADVICE if left_out[model.halves[row]] else HALF_ADVICE
                advice = _SYMMETRY_ADVICE if self.form.doubtful[row] else advice
                raise SolverError(f"{model.name(row)} {advice}")
            return answer._replace(result=common_claim(answer.result, relaxed.result))
        return answer

    def _with_bounds(self, whole: Translation, options: dict[str, Any]) -> Answer:
        """Leave out the far bounds, and put back those that turn out to be needed."""
        # A start that the user gives is one for the problem with all its cones.
        far = far_bounds(self.form) * (not any(name in options for name in _STARTS))
        held = far[whole.held()].max() if far.any() else 0.0
        if 0 < held <= _BEARABLE * self.form.distances[far == 0].max(initial=0.0):
            given = options.get("max_iterations")
            most = _TRIAL if given is None else min(given, _TRIAL)
            with contextlib.suppress(SolverError):
                answer = self._accurate(whole, options | {"max_iterations": most})
                status = answer.result.status
                if status.solved or status is Status.INTERRUPTED:
                    return answer
        while True:
            translation = self._without_far(whole, far > 0)
            answer = self._accurate(translation, options)
            out, status = far * translation.left_out, answer.result.status
            if out.any() and status in (Status.UNBOUNDED, Status.STALLED):
                needed = out < FAR * out[out > 0].min()
            elif out.any() and status.solved and answer.x is not None:
                needed = self.form.violated(answer.x, _tolerance(answer.result))
            else:
                return answer
            if not out[needed].any():
                return answer
            far[needed & (out > 0)] = 0

    def _without_far(self, translation: Translation, is_far: Array) -> Translation:
        """Leave out the far bounds that some variable is written as an offset from."""
        while (is_far := is_far & ~translation.left_out).any():
            if not (held := is_far & translation.held()).any():
                break
            translation = self._translate(translation.left_out | held)
        return translation

    def _accurate(self, translation: Translation, options: dict[str, Any]) -> Answer:
        """Solve until the values meet the constraints as the user wrote them.

        The solver's own tolerance is relative to the slacks, which may be larger.
        """
        last = self.earlier if self.warm else None
        start = last.result if last and last.x is not None else None
        result = self._solve(translation, options, start)
        if start and result.status is Status.STALLED:  # The start may be to blame.
            result = self._solve(translation, options, None)
        tolerance = allowed = _tolerance(result)
        while result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            x = translation.variables(result)
            if far := translation.far_bound(x, allowed):
                raise SolverError(
                    f"pymanopt_psd cannot take a constant of about {far:.0e} in a "
                    "constraint, so far from the solution. It measures a variable from "
                    "there, and loses its digits. Leave that bound out, or use "
                    "solver=cp.CLARABEL."
                )
            x, is_confirmed = self._evaluable(translation, result, x, allowed)
            if is_confirmed or not result.status.solved:
                return Answer(translation, result, x)
            if (tolerance := tolerance / _TIGHTER) < _FINEST:
                return Answer(translation, result._amended(status=Status.STALLED), x)
            options = {k: v for k, v in options.items() if k not in _STARTS}
            result = self._solve(
                translation, options | {"tolerance": tolerance}, result
            )
            result.log["optimizer_parameters"]["tolerance"] = allowed
        return Answer(translation, result, None)

    def _evaluable(
        self, translation: Translation, result: Result, x: Array, tolerance: float
    ) -> tuple[Array, bool]:
        """A point near x for CVXPY to evaluate, and whether it confirms the result.

        It must meet the user's constraints, and have the certified cost as its value.
        Inside the cones, the objective is at most the conic form's cost.
        """
        form, cost, bound = self.form, result.cost, result.lower_bound
        absolute = self.options.get("absolute_tolerance") or 0.0
        noise = ROUNDING * (abs(form.c) @ abs(x) + abs(form.offset))
        scale = tolerance * abs(form.c) @ form.scales(x)
        # A cost that cannot be told from zero has no relative error.
        doubt = tolerance * scale if bound is None else abs(cost - bound)
        is_zero = abs(cost) <= _SLACK * (doubt + noise)
        allowed = _SLACK * max(
            scale if is_zero else tolerance * abs(cost), absolute, noise
        )
        best, least = x, np.inf
        for moved, is_inside in points_inside(form, translation.cones, x, tolerance):
            value = form.c @ moved + form.offset
            if (error := abs(value - cost)) <= allowed and is_inside:
                violated = (
                    form.violated(moved, _SLACK * tolerance) & ~translation.ignored
                )
                if not violated.any():
                    return moved, True
            if error < least:
                best, least = moved, error
        return best, False

    def _translate(self, left_out: Array) -> Translation:
        started = time.perf_counter()
        earlier = self.earlier.translation if self.earlier else None
        translation = Translation(self.form, left_out, earlier)
        self.setup_time += time.perf_counter() - started
        return translation

    def _solve(
        self, translation: Translation, options: dict[str, Any], start: Result | None
    ) -> Result:
        program, started = translation.program, time.perf_counter()
        most = options.get("max_rank") or np.inf
        if start and "initial_point" not in options and start.point.shape[1] <= most:
            options = program.resume(start) | options
        if self._solve_time and options.get("max_time") is not None:
            left = max(options["max_time"] - self._solve_time, 0.0)
            options = options | {"max_time": left}
        result = program.solve(translation.cost, **options)
        self._solve_time += time.perf_counter() - started
        return result


def _tolerance(result: Result) -> float:
    return result.log["optimizer_parameters"]["tolerance"]
