"""Equilibration: a scaling d for which X[j, k] is expected to be about d[j] d[k].

``logarithms`` fits d to the entries and bounds of the constraints and of a linear cost.
Operators and functions have no entries to read, so ``probes`` measures them, and
``curvature`` measures a nonlinear cost. Each measurement enters the fit as one more
constraint. ``axes`` then looks for a rotation that scales better than a diagonal can.
"""

from __future__ import annotations

from pymanopt_psd._arrays import Array
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.equilibration.curvature import add_nonlinear_cost
from pymanopt_psd.reformulations.equilibration.logarithms import Magnitudes
from pymanopt_psd.reformulations.equilibration.probes import add_block, add_linear_cost


def find_scaling(problem: Problem) -> tuple[Array, bool]:
    """The scaling d, and whether the problem determines its overall size."""
    magnitudes = Magnitudes(problem.manifold.n)
    for block in problem.constraints.blocks if problem.constraints else ():
        add_block(magnitudes, block)
    add_cost = add_linear_cost if problem.cost.linear else add_nonlinear_cost
    add_cost(magnitudes, problem)
    return magnitudes.fit(), magnitudes.has_size
