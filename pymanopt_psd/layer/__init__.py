"""The optimum as a differentiable function of its problem's parameters.

``module`` is the public class. ``optimum`` polishes a solution and solves for its
response to a loss, with the linear algebra of ``kkt``. ``frameworks`` ties that
response to autograd, JAX and PyTorch, and ``parameters`` says what the user's functions
receive.
"""

from pymanopt_psd.layer.module import Layer
from pymanopt_psd.layer.optimum import NotDifferentiable

__all__ = ["Layer", "NotDifferentiable"]
