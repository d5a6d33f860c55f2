"""What one loop is asked to do. It does not change while the loop runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.question import Question, Tolerance
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.chain import Chain
from pymanopt_psd.solver.limits import Limits


@dataclass(frozen=True)
class Task:
    """Solve ``chain.problem``, until the verdict accepts it for ``chain.original``.

    Attributes:
        scale, length: The sensitivity of the cost at a random point, and the norm of
            that factor. Thresholds in the search are shares of these.
        tolerance: The relative gap that the descent is to aim for.
        is_singular: Whether the cost is singular at the boundary of the cone, as an
            entropy is.
        longest: The norm of Y at which to stop, if that is to be sooner than usual.
        accepts: For a side problem, the test that ends it. Its point is not restored.
    """

    chain: Chain
    question: Question
    scale: float
    length: float
    tolerance: float
    max_rank: int
    limits: Limits
    schedule: str
    optimizer: Optimizer | None
    rng: np.random.Generator
    is_singular: bool
    longest: float = np.inf
    accepts: Callable[[Any], bool] | None = None

    @property
    def problem(self) -> Problem:
        """The problem in the variables that it is solved in."""
        return self.chain.problem

    def side(self, problem: Problem, gap: Tolerance, **changes: Any) -> Task:
        """A side problem in the same variables. Its verdict is never reported."""
        dual = DualProblem(problem, None, changes.get("length", self.length))
        question = Question(dual, gap, convex=False, prove=False)
        changes.setdefault("accepts", lambda state: state.verdict.test_gap())
        return replace(self, chain=Chain(problem), question=question, **changes)
