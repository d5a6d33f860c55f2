"""Derivatives that autograd lacks, gets wrong, or takes the long way round to.

A rule takes a function's output and arguments. It returns the transpose of the
derivative in the first argument, or None to leave the case to autograd. As in autograd,
the cotangent g of z is the array for which df = Re sum(g * dz), with no conjugate.

- Rules are written with ``autograd.numpy``, so that they can be differentiated in turn.
- A cotangent may be returned broadcast, or complex for a real argument. The tape
  reduces it.
- A function with several outputs is given a dict, of the cotangents of those in use.
- A joint rule is for several arguments. It is first given the positions of those that
  are traced, and its transpose returns a cotangent for each of them.
- A rule raises ``NotImplementedError`` to refuse a case.

The tables are keyed by NumPy's and SciPy's own functions, which autograd's wrappers
keep as ``fun``. That spares the slow import of ``autograd.scipy``.
"""

from pymanopt_psd.costs.rules import (
    arrays,
    contractions,
    factorizations,
    norms,
    systems,
)

RULES = arrays.RULES | factorizations.RULES | norms.RULES | systems.RULES
JOINT_RULES = contractions.JOINT_RULES | systems.JOINT_RULES
