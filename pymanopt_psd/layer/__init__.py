"""The optimum as a differentiable function of its problem's parameters.

``module`` has the public class, and ``call`` one forward and backward pass. ``optimum``
finds how a solution responds to a loss, once ``polish`` has made it exact; both solve
the system of ``kkt``. ``parameters``, ``functions`` and ``frameworks`` meet the user's
code, and ``differences`` checks its second derivatives.
"""

from pymanopt_psd.layer.errors import NotDifferentiable
from pymanopt_psd.layer.module import Layer

__all__ = ["Layer", "NotDifferentiable"]
