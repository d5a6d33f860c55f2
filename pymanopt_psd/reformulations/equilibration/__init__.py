"""The units of the variables: a d for which X[j, k] is expected to be about d[j] d[k].

``logarithms`` fits d to the entries and bounds of the rows and of a linear cost. What
has no entries to read is first measured by ``probes``, or by ``curvature`` if it is a
nonlinear cost, and enters that fit as one more row. ``axes`` then looks for better
axes than the variables themselves.
"""

from __future__ import annotations

from pymanopt_psd._arrays import Array
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.equilibration.curvature import add_nonlinear_cost
from pymanopt_psd.reformulations.equilibration.logarithms import Magnitudes
from pymanopt_psd.reformulations.equilibration.probes import add_linear_cost, add_rows


def find_scaling(problem: Problem) -> tuple[Array, bool]:
    """The units d, and whether the problem says anything of their common size."""
    magnitudes = Magnitudes(problem.manifold.n)
    for block in problem.constraints.blocks if problem.constraints else ():
        add_rows(magnitudes, block)
    add_cost = add_linear_cost if problem.cost.linear else add_nonlinear_cost
    add_cost(magnitudes, problem)
    return magnitudes.fit(), magnitudes.has_size
