"""After the last step: the final certificate, and the result."""

from __future__ import annotations

import contextlib
import time
import warnings

import numpy as np

from pymanopt_psd._clock import OutOfTime, until
from pymanopt_psd.solver.result import Result, Status
from pymanopt_psd.solver.run import Run

GRACE = 0.5
"""The least number of seconds allowed, past the time limit, for finding a bound."""
_GRACE_SHARE = 0.2
"""Or this share of the time spent, if that is longer."""
_REFUTED = (
    "values of the cost lie below its tangent plane. Either it is not convex, or its "
    "derivative is wrong here, as under a guard against log(0) or sqrt(0)."
)


def report(run: Run, status: Status | None, convex: bool, deadline: float) -> Result:
    """Settle the certificate, and gather the result. No status means certified."""
    certifier, point, now = run.certifier, run.best, time.perf_counter()
    hurried = status in (Status.MAX_TIME, Status.INTERRUPTED)
    limit = min(now, deadline) if hurried else deadline
    grace = max(GRACE, _GRACE_SHARE * (min(now, deadline) - run.started))
    with contextlib.suppress(OutOfTime, KeyboardInterrupt), until(limit + grace):
        if status is None:
            certifier.sharpen()
        elif status in (Status.UNBOUNDED, Status.INFEASIBLE) or run.objection:
            pass
        elif certifier.is_refuted():
            run.objection = _REFUTED
        else:
            certifier.tighten()
            if run.prove and not hurried:
                certifier.prove()
    if run.objection:
        certifier.withdraw()
    certificate = certifier.certificate(convex)
    if status is None or (not hurried and not run.violation and certifier.is_closed):
        status = Status.OPTIMAL if convex and certifier.bounded else Status.STATIONARY
    reason = status.value
    if run.objection:
        reason += f"; there is no bound, as {run.objection}"
        warnings.warn(f"there is no bound, as {run.objection}", stacklevel=5)
    if (
        run.history
        and run.history[-1].min_eigenvalue is None
        and certificate.min_eigenvalue > -np.inf
    ):
        run.note_eigenvalue(certificate.min_eigenvalue)
    return Result(
        point=point.Y,
        cost=run.cost,
        rank=point.rank,
        status=status,
        certificate=certificate,
        history=run.history,
        evaluations=point.counts,
        iterations=max(len(run.history) - 1, 0),
        stopping_criterion=reason,
        time=time.perf_counter() - run.started,
        cost_evaluations=point.counts.cost,
        gradient_norm=run.history[-1].gradient_norm
        if run.history
        else point.gradient_norm,
        violation=run.violation,
    )
