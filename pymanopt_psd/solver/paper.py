"""Algorithm 1 as printed, with its absolute thresholds and no accelerator."""

from __future__ import annotations

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd.solver.columns import add_columns
from pymanopt_psd.solver.inner import Descent, trust_regions
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Run

EPSILON = 1e-6
"""The paper's threshold on the gradient, on singular values and on eigenvalues."""


def escalate(run: Run, optimizer: Optimizer | None) -> Status | None:
    """Raise the rank one column at a time. Returns None once the point is certified."""
    optimizer = optimizer or trust_regions(max_iterations=1000)
    first_rank = run.best.k
    while True:
        descent = Descent(run, EPSILON)
        if descent.needed:
            descent.perform(optimizer)
        here = run.best

        # Theorem 7 speaks of local minimizers only, so the certificate must agree.
        deficient = np.linalg.matrix_rank(here.Y, tol=EPSILON) < here.k
        if here.k == first_rank and deficient and run.is_certified():
            return None

        values, vectors = run.certifier.dual.lowest(1, EPSILON, 2000, run.tick)
        run.note_eigenvalue(min([*values, here.ritz[0][0]]))
        if not (values < -EPSILON).any():
            return None if run.is_certified() else Status.STALLED
        if here.k == run.max_rank:
            return None if run.is_certified() else Status.MAX_RANK
        if not add_columns(run, values, vectors):
            return None if run.is_certified() else Status.STALLED
