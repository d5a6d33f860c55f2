"""What the loop asks of a method, and what a method can report."""

from __future__ import annotations

import abc
import enum
import math
from typing import NamedTuple, TypeAlias

from pymanopt_psd._arrays import Array
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import State
from pymanopt_psd.solver.task import Task


class Event(enum.Enum):
    """What can end a method or a loop, beside a ``Status``."""

    CONCLUSIVE = enum.auto()
    """The verdict has accepted the point, or a proof that there is no optimum."""
    REFUTED = enum.auto()
    """The gap has closed, but values of the cost contradict its gradient."""
    FINISHED = enum.auto()
    """The method has done what it can. Another may go on."""


class Diverged(NamedTuple):
    """The cost kept falling while Y outgrew the scale that it is solved in.

    Attributes:
        is_final: Whether the method would do the same in any scaling.
    """

    Y: Array
    is_final: bool = False


Reason: TypeAlias = "Status | Event | Diverged"


class Report(NamedTuple):
    """What a step has done.

    Attributes:
        distance: A guess at how far the state is from passing, in tolerances.
        worth_checking: Whether the verdict has a fair chance to accept the state.
        ending: Why the method cannot go on, or None if it can.
    """

    distance: float = math.inf
    worth_checking: bool = False
    ending: Reason | None = None


class Method(abc.ABC):
    """A way to improve a state. Between steps it keeps its own working memory."""

    def __init__(self, task: Task, log: Log) -> None:
        self.task, self.log = task, log

    @abc.abstractmethod
    def step(self, state: State) -> tuple[State, Report]:
        """Work on the state, which another method may have moved in the meantime."""

    def adjust_rank(self, state: State, report: Report) -> tuple[State, Report]:
        """Add columns if the step, or its failed check, shows that they are needed."""
        return state, report

    def best(self, state: State) -> State:
        """The state to go on from, if this method is stopped now, even in mid-step."""
        return state
