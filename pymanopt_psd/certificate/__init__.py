"""What may be claimed? Nothing here depends on how a point was found.

Read ``verdict`` first: it alone writes a status, a bound, a gap or a violation. It
takes the user's Lagrangian from ``duality``, a bound on that from ``bound``, the
gap's divisor from ``gap``, the violation from ``feasibility`` and a feasible point from
``restoration``. A bound needs S + shift I to be semidefinite, which ``shifts`` shows by
a factorization or by ``definiteness``. ``values`` checks a user's cost against its
tangent plane.
"""
