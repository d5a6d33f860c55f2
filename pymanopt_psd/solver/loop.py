"""The one loop: step, check, raise the rank, and ask the policy what comes next.

This is Algorithm 1 of the paper, with the descent left open. With no extra constraints,
a step is a round of descent at one rank. With them it is an outer iteration of the
method of multipliers, until the policy hands over to splitting or to the interior-point
method in X. Whichever made the point, only ``verify`` can accept it.

Each step returns a ``State``: the point, its multipliers and a ``Verdict`` on the
user's problem, which tests nothing until asked. The multipliers and the penalty are
updated inside the step, and the method of multipliers also changes the rank there. The
verdict is *refuted* if values of the cost lie below its tangent plane, as under a guard
against log(0). A proof of infeasibility comes from the step of ``FarkasSearch``, and
leaves the loop as ``GiveUp(Event.CONCLUSIVE)``. ``report.py``, not this loop, asks for
the status.

The ``Log`` steers as well as records. ``add`` calls the user's callback, and sets
``limit`` once the iterations or evaluations are used up. The policy sets ``no_bound``
if nothing can be certified. The time limit and Ctrl-C arrive as exceptions.

Side problems, such as the one that bounds the trace, go through this loop too.
"""

from __future__ import annotations

import math

from pymanopt_psd._clock import OutOfTime, until
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Event, Reason
from pymanopt_psd.solver.policy import GiveUp, Policy, Switch
from pymanopt_psd.solver.state import State
from pymanopt_psd.solver.task import Task


def iterate(task: Task, state: State, log: Log) -> tuple[State, Reason]:
    """Improve the state until it passes. Returns the last state, and why it ended."""
    policy = Policy(task, log, iterate)
    method = policy.first_method(state)
    try:
        log.add(state)
        while not log.limit:
            state, report = method.step(state)
            log.add(state)
            if log.limit:
                break
            log.look_for_bound(state)
            if report.worth_checking and not log.no_bound:
                if passed := verify(task, state, log):
                    return passed, Event.CONCLUSIVE
                if state.verdict.was_refuted:
                    report = report._replace(ending=Event.REFUTED)
            if report.ending is None and not log.no_bound:
                state, report = method.adjust_rank(state, report)
            match policy.decide(method, state, report):
                case Switch(method, state):
                    log.add(state)
                case GiveUp(reason, best) if not log.limit:
                    return best or state, reason
        return state, log.limit
    except (OutOfTime, KeyboardInterrupt):
        with until(math.inf):  # Keep what the step had gained.
            log.add(method.best(state))
        raise


def verify(task: Task, state: State, log: Log) -> State | None:
    """Test the gap, restore feasibility, and test again at the restored point.

    Returns the state with the verdict that passed, or None. If only the second test
    fails, the methods must reach a tenth of this residual before the next check. Side
    problems bring a test of their own.
    """
    if task.accepts:
        if task.accepts(state):
            return state
    elif state.verdict.test_gap():
        restored = state.verdict.restored(log.restoration_budget)
        if restored.test():
            log.remark = None
            return state._replace(verdict=restored)
        log.residual_aim = min(log.residual_aim, state.residual / 10 or math.inf)
    log.failures += 1
    return None
