"""A user's function, in any layout and backend, as an autograd function of one array.

A function under Pymanopt's decorator for JAX or PyTorch becomes one primitive, whose
derivatives are its backend's. Everything after this file knows autograd alone.
"""

from __future__ import annotations

import abc
import contextlib
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt
from autograd.extend import defvjp, primitive
from pymanopt.manifolds import Euclidean

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd.manifolds.layouts import Layout, slices

Function = Callable[..., Any]

_LIBRARIES = {"autograd": "autograd", "jax": "jax", "pytorch": "torch"}
"""The decorators whose derivatives we use directly, and the library of each."""
_SMALL = 20_000
"""Up to this many entries, widening a factor is cheaper than compiling for its
shape."""
_INFERENCE = " Create or clone its tensors outside torch.inference_mode."


class BackendError(RuntimeError):
    """JAX or PyTorch evaluates a function, but cannot differentiate it."""


@dataclass(frozen=True)
class Parametrized:
    """A backend's function of a point and of some arrays, with those arrays fixed.

    Attributes:
        name: The backend, as ``backend_of`` gives it.
        compiled: Where JAX keeps its code from one solve to the next.
    """

    name: str
    function: Function
    arrays: Sequence[Any]
    compiled: dict[str, Any]

    def __call__(self, *point: Any) -> Any:
        return self.function(point, self.arrays)


def backend_of(function: Any) -> str | None:
    """The name of the function's decorator in ``pymanopt.function``, if it has one.

    It is "other" for NumPy and TensorFlow.
    """
    if isinstance(function, Parametrized):
        return function.name
    decorated = inspect.unwrap(function) if callable(function) else None
    if not hasattr(decorated, "get_gradient_operator"):
        return None
    for name, library in _LIBRARIES.items():
        if sys.modules.get(library):
            with contextlib.suppress(RuntimeError):  # Pymanopt did not find it.
                decorate = getattr(pymanopt.function, name)(Euclidean(1))
                if _backend_key(decorate(lambda x: x)) == _backend_key(decorated):
                    return name
    return "other"


def _backend_key(decorated: Any) -> object:
    """Equal for functions of one backend. Pymanopt 2.2 shows it only in ``str``."""
    return type(decorated.backend) if hasattr(decorated, "backend") else str(decorated)


def undecorated(function: Function) -> Function:
    """The function on its backend's own arrays.

    Pymanopt 2.2 converts to and from NumPy around a function of PyTorch, which leaves
    no derivative, and has no public way past that. Later versions convert nothing.
    """
    if hasattr(function, "backend"):
        return function
    return getattr(function, "_original_function", function)


def on_arrays(function: Function, decorated: Any = None) -> Function:
    """A function of a problem, made to take and return NumPy's arrays.

    Args:
        decorated: The function whose backend it has, if it has no decorator itself.
    """
    decorated = inspect.unwrap(decorated or function)
    if not hasattr(decorated, "backend") or backend_of(decorated) != "pytorch":
        return function
    import torch

    def converted(value: Any, convert: Function) -> Any:
        if isinstance(value, list | tuple):
            return type(value)([converted(item, convert) for item in value])
        return convert(value)

    def call(*arguments: Any) -> Any:
        tensors = converted(arguments, lambda x: torch.tensor(np.ascontiguousarray(x)))
        output = function(*tensors)
        return converted(output, lambda x: _from_torch(x) if torch.is_tensor(x) else x)

    return call


def bridged(function: Function, layout: Layout, of_matrix: bool = False) -> Function:
    """The function of Y; or of X, if ``of_matrix`` and there is only one factor."""
    keeps_argument = layout.manifold.blocks is None if of_matrix else layout.is_plain
    kind = _BACKENDS.get(backend_of(function) or "")
    if kind is None and keeps_argument:
        return function
    cut, gram = (kind.cut, kind.gram) if kind else (slices, _gram)
    raw = undecorated(inspect.unwrap(function)) if kind else function

    given = raw if isinstance(raw, Parametrized) else None

    def composed(Y: Any, *arrays: Any) -> Any:
        if keeps_argument:
            point = [Y]
        elif of_matrix:
            point = layout.matrices(Y, gram, cut)
        else:
            point = layout.arguments(Y, cut)
        return given.function(point, arrays) if given and arrays else raw(*point)

    if kind is None:
        return composed
    foreign = kind(composed, not (of_matrix and keeps_argument), given)
    return lambda x: _call(x, foreign)


def _gram(Y: Any) -> Any:
    return Y @ (anp.conj(Y) if anp.iscomplexobj(Y) else Y).swapaxes(-1, -2)


class _Foreign(abc.ABC):
    """A function of another backend, on NumPy's arrays.

    As in autograd, the cotangent g of z is the array for which df = Re sum(g * dz).
    """

    def __init__(
        self, function: Function, takes_factor: bool, given: Parametrized | None
    ) -> None:
        self.function = function

    @staticmethod
    @abc.abstractmethod
    def cut(Y: Any, heights: Sequence[int]) -> Sequence[Any]: ...

    @staticmethod
    def gram(Y: Any) -> Any:
        return Y @ Y.conj().swapaxes(-1, -2)

    @abc.abstractmethod
    def value(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def pull(self, x: Array, g: Array) -> Array:
        """The cotangent of x, given that of the value."""

    @abc.abstractmethod
    def second(self, x: Array, g: Array) -> Callable[[Array], Array]:
        """The derivative of ``pull`` in x."""


class _Jax(_Foreign):
    """Compiled where that is possible, and for few widths.

    JAX compiles again for every shape. So Y is replaced by a wider factor YQ of the
    same X, once a trial has shown that this leaves the value as it is.
    """

    def __init__(
        self, function: Function, takes_factor: bool, given: Parametrized | None
    ) -> None:
        import jax

        super().__init__(function, takes_factor, given)
        self.widens: bool | None = None if takes_factor else False
        self._isometries: dict[tuple[int, int], Array] = {}
        self._arrays = tuple(given.arrays) if given else ()
        self._earlier = given.compiled if given else None

        def value(arrays: Any, x: Any) -> Any:
            return jax.numpy.asarray(function(x, *arrays))

        def pull(arrays: Any, x: Any, g: Any) -> Any:
            output, transpose = jax.vjp(lambda x: value(arrays, x), x)
            return transpose(g.astype(output.dtype))[0]

        def second(arrays: Any, x: Any, g: Any, h: Any) -> Any:
            return jax.jvp(lambda x: pull(arrays, x, g), (x,), (h,))[1]

        self._plain: dict[str, Function] = {
            "value": value,
            "pull": pull,
            "second": second,
        }
        self._compiled = {name: jax.jit(f) for name, f in self._plain.items()}

    @staticmethod
    def cut(Y: Any, heights: Sequence[int]) -> Sequence[Any]:
        import jax

        return jax.numpy.split(Y, np.cumsum(heights)[:-1])

    def value(self, x: Array) -> Array:
        Q = self._isometry(x)
        return self._run("value", x if Q is None else x @ Q)

    def pull(self, x: Array, g: Array) -> Array:
        Q = self._isometry(x)
        try:
            found = self._run("pull", x if Q is None else x @ Q, g)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise BackendError(f"JAX cannot differentiate it ({error}).") from error
        return found if Q is None else found @ Q.T

    def second(self, x: Array, g: Array) -> Callable[[Array], Array]:
        if (Q := self._isometry(x)) is None:
            return lambda h: self._run("second", x, g, h)
        wide = x @ Q
        return lambda h: self._run("second", wide, g, h @ Q) @ Q.T

    def _run(self, name: str, *arguments: Array) -> Array:
        if name in self._compiled:
            try:
                self._reuse_code(arguments[0])
                return np.array(self._compiled[name](self._arrays, *arguments))
            except Exception:  # Not compilable. A real error is raised again below.
                del self._compiled[name]
        return np.array(self._plain[name](self._arrays, *arguments))

    def _reuse_code(self, x: Array) -> None:
        """Take an earlier solve's code, unless the function has changed since.

        It may read global data. So it is traced again, and the programs are compared.
        """
        earlier, self._earlier = self._earlier, None
        if earlier is not None:
            program = self._compiled["value"].lower(self._arrays, x).as_text()
            if earlier.get("program") != program:
                earlier.update(program=program, code=self._compiled)
            self._compiled = dict(earlier["code"])

    def _isometry(self, x: Array) -> Array | None:
        (n, k), width = x.shape, 4
        while width < k or 4 * n * width <= _SMALL and width < 16:
            width *= 4 if 4 * n * width <= _SMALL else 2
        width = min(width, n) if k <= n else width  # Y*Y may have to be invertible.
        if self.widens is False or width == k:
            return None
        if (k, width) not in self._isometries:
            rng = np.random.default_rng(0)
            self._isometries[k, width] = np.linalg.qr(gaussian(rng, (width, k)))[0].T
        Q = self._isometries[k, width]
        if self.widens is None and x.any():
            self.widens = self._agree(x, x @ Q)
        return None if self.widens is False else Q

    def _agree(self, x: Array, wide: Array) -> bool:
        plain = self._run("value", x)
        try:
            return norm(self._run("value", wide) - plain) <= 1e-10 * norm(plain)
        except (TypeError, ValueError):  # The checks of the cost will say why.
            return False


class _Torch(_Foreign):
    """PyTorch's cotangents are the conjugates of autograd's."""

    @staticmethod
    def cut(Y: Any, heights: Sequence[int]) -> Sequence[Any]:
        return Y.split(list(heights))

    def value(self, x: Array) -> Array:
        import torch

        output = self._evaluate(torch.tensor(np.ascontiguousarray(x)))
        return _from_torch(output)

    def pull(self, x: Array, g: Array) -> Array:
        return _from_torch(self._gradient(x, g, False)[1]).conj()

    def second(self, x: Array, g: Array) -> Callable[[Array], Array]:
        import torch

        graph: list[Any] = []  # Built for the first product, and kept for the others.

        def product(h: Array) -> Array:
            try:
                graph[:] = graph or self._gradient(x, g, True)
                with torch.inference_mode(False):
                    return _from_torch(_torch_pull(graph[1], graph[0], h, False)).conj()
            except RuntimeError as error:
                raise NotImplementedError(str(error)) from error

        return product

    def _evaluate(self, argument: Any) -> Any:
        import torch

        try:
            output = self.function(argument)
        except torch.linalg.LinAlgError as error:  # Outside the domain.
            raise np.linalg.LinAlgError(str(error)) from error
        is_list = isinstance(output, list | tuple)
        return torch.stack(list(output)) if is_list else torch.as_tensor(output)

    def _gradient(self, x: Array, g: Array, traced: bool) -> list[Any]:
        import torch

        with torch.inference_mode(False), torch.enable_grad():
            argument = torch.tensor(np.ascontiguousarray(x), requires_grad=True)
            try:
                output = self._evaluate(argument)
                gradient = _torch_pull(output, argument, np.conj(g), traced)
            except RuntimeError as error:
                advice = _INFERENCE if "nference tensor" in str(error) else ""
                message = f"PyTorch cannot differentiate it ({error}).{advice}"
                raise BackendError(message) from error
        if not output.requires_grad and norm(self.value(x / 2) - self.value(x)) > 0:
            raise BackendError(
                "PyTorch records no derivative of it. Remove any torch.inference_mode, "
                "torch.no_grad, detach(), item() or numpy() from the function."
            )
        return [argument, gradient]


def _torch_pull(output: Any, argument: Any, g: Array, traced: bool) -> Any:
    import torch

    found = None
    if output.requires_grad:
        weights = torch.tensor(np.array(g, order="C"), dtype=output.dtype)
        options = {"retain_graph": True, "create_graph": traced, "allow_unused": True}
        (found,) = torch.autograd.grad(output, argument, weights, **options)
    return torch.zeros_like(argument) if found is None else found


def _from_torch(tensor: Any) -> Array:
    return tensor.numpy(force=True)


_BACKENDS: dict[str, type[_Foreign]] = {"jax": _Jax, "pytorch": _Torch}


@primitive
def _call(x: Array, foreign: _Foreign) -> Array:
    return foreign.value(x)


@primitive
def _pull(x: Array, g: Array, foreign: _Foreign) -> Array:
    return foreign.pull(x, np.asarray(g))


defvjp(_call, lambda _, x, foreign: lambda g: _pull(x, g, foreign))
defvjp(_pull, lambda _, x, g, foreign: foreign.second(x, np.asarray(g)))
