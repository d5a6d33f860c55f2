"""After the last step: the final certificate, and the result."""

from __future__ import annotations

import contextlib
import time

import numpy as np

from pymanopt_psd.solver.result import Result, Status
from pymanopt_psd.solver.run import Run, Stop


def report(run: Run, status: Status | None, convex: bool) -> Result:
    """Settle the certificate, and gather the result. No status means certified."""
    certifier, point, now = run.certifier, run.best, time.perf_counter()
    hurried = status in (Status.MAX_TIME, Status.INTERRUPTED)
    limit = now if hurried else max(now, run.deadline)
    run.deadline = limit + max(0.5, (now - run.started) / 5)
    with contextlib.suppress(Stop, KeyboardInterrupt):
        if status is None:
            certifier.sharpen()
        elif status is not Status.UNBOUNDED:
            certifier.tighten(run.tick)
            if run.prove and not hurried:
                certifier.prove()
    if status is None or (not hurried and certifier.gap <= run.tolerance):
        status = Status.OPTIMAL if convex and certifier.bounded else Status.STATIONARY
    certificate = certifier.certificate(convex)
    if (
        run.history
        and run.history[-1].min_eigenvalue is None
        and certifier.shift < np.inf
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
        stopping_criterion=status.value,
        time=time.perf_counter() - run.started,
        cost_evaluations=point.counts.cost,
        gradient_norm=point.gradient_norm,
    )
