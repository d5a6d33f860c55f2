"""The optimum as a differentiable function of its problem's parameters.

``module`` has the public class, and ``call`` one forward and backward pass. ``optimum``
finds how a solution responds to a loss, once ``polish`` has made it exact; both solve
the system of ``kkt``. ``parameters``, ``functions`` and ``frameworks`` meet the user's
code.
"""

from pymanopt_psd.layer.module import Layer
from pymanopt_psd.layer.optimum import NotDifferentiable

__all__ = ["Layer", "NotDifferentiable"]
