"""Algorithm 1 as printed, with its absolute thresholds and no accelerator."""

from __future__ import annotations

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd.descent.optimizer import Descent, trust_regions
from pymanopt_psd.solver import adaptive
from pymanopt_psd.solver.columns import add_columns, truncated
from pymanopt_psd.solver.directions import lowest_eigenpairs
from pymanopt_psd.solver.rank import is_nearly_zero
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Run

EPSILON = 1e-6
"""The paper's threshold on the gradient, on singular values and on eigenvalues."""


def escalate(run: Run, optimizer: Optimizer | None) -> Status | None:
    """Raise the rank one column at a time. Returns None once the point is certified."""
    optimizer = optimizer or trust_regions(1000, kappa=0.1, theta=1.0)
    first_rank, epsilon = run.best.k, EPSILON
    while epsilon > 1e-18 * min(1, run.scale or 1):
        descent = Descent(run, epsilon)
        if descent.needed:
            if epsilon < EPSILON:
                descent.normalize(last_step=0)
            descent.perform(optimizer)
        here = run.best

        # Theorem 7 speaks of local minimizers only, so the certificate must agree.
        deficient = np.linalg.matrix_rank(here.Y, tol=EPSILON) < here.k
        if here.k == first_rank and deficient and run.is_certified():
            return None

        values, vectors = lowest_eigenpairs(run, 1, epsilon, iterations=2000)
        run.note_eigenvalue(min([*values, here.ritz[0][0]]))
        saddle = (values < -epsilon).any()
        if saddle and here.k == run.max_rank and (narrow := truncated(here, here.rank)):
            here = narrow if run.accept(narrow) else here
        if saddle and here.k < run.max_rank and add_columns(run, values, vectors):
            continue
        if run.is_certified():
            return None
        if saddle and here.k == run.max_rank:
            return Status.MAX_RANK
        # The paper would stop, but for a cost of this size its threshold is too loose.
        epsilon /= 100
    # At an exact fit, spare columns stop fading just short of rounding. Shed them.
    return adaptive.escalate(run, optimizer) if is_nearly_zero(run) else Status.STALLED
