"""How a solve ended."""

import enum


class Status(enum.Enum):
    """Why the solver stopped."""

    OPTIMAL = "optimal"
    """The cost is convex, and the gap is within tolerance."""
    STATIONARY = "stationary"
    """The same test passed, but gives no bound: the cost is not known to be convex,
    or its optima may be unbounded and the dual matrix is semidefinite to rounding."""
    MAX_RANK = "max_rank"
    """A better point needs more columns than ``max_rank``, or than fit in memory."""
    MAX_TIME = "max_time"
    """The time ran out."""
    MAX_ITERATIONS = "max_iterations"
    """The limit on iterations was reached."""
    MAX_COST_EVALUATIONS = "max_cost_evaluations"
    """The limit on evaluations of the cost was reached."""
    STALLED = "stalled"
    """No further progress was possible, or allowed by ``min_gradient_norm`` or
    ``min_step_size``, and the gap is above tolerance."""
    INTERRUPTED = "interrupted"
    """The user pressed Ctrl-C."""
    UNBOUNDED = "unbounded"
    """Some direction keeps the constraints, and the cost keeps falling along it."""
    INFEASIBLE = "infeasible"
    """No X meets the extra constraints. The certificate's multipliers prove it."""
    UNCERTIFIED = "uncertified"
    """``certify`` could not show that the point is feasible and optimal."""

    @property
    def solved(self) -> bool:
        """Whether the optimality test passed."""
        return self in (Status.OPTIMAL, Status.STATIONARY)
