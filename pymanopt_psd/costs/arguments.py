"""Checks that a user's function suits its manifold, before anything is solved."""

from __future__ import annotations

import contextlib
import inspect
import traceback
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np

from pymanopt_psd._arrays import Array, adjoint, gaussian, norm
from pymanopt_psd._memory import memory_limit, require_arrays
from pymanopt_psd.costs.autograd_internals import getval
from pymanopt_psd.costs.bridge import Function, backend_of, bridged, undecorated
from pymanopt_psd.costs.precision import require_double
from pymanopt_psd.costs.tracing import Tape
from pymanopt_psd.costs.unpacking import Untraceable, describe
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout

_LIBRARIES = {"jax": "jax", "jaxlib": "jax", "torch": "pytorch"}
_COPIES = 4
"""A function and its derivatives hold at least so many of its largest array."""
_BYTES_PER_ROW = 2000
"""With less memory for each row of Y there is no trial, as the solve may not fit."""
_TOO_LARGE = (
    "the function forms an array of {} entries, which pymanopt_psd.entries or matmul "
    "may avoid. Differentiating it"
)


def checked(function: Function, layout: Layout, of_matrix: bool = False) -> Function:
    """As ``bridged``, after the checks that a function of any kind must pass."""
    require_arguments(function, layout)
    found = bridged(function, layout, of_matrix)
    if not (is_foreign := backend_of(function) in _LIBRARIES.values()):
        found = _with_advice(found)
    with np.errstate(all="ignore"):
        largest = _trial(found, layout, of_matrix, is_foreign)
    require_arrays(_COPIES, [largest], _TOO_LARGE)
    require_separate_factors(found, layout)
    return found


def _trial(
    function: Function, layout: Layout, of_matrix: bool, is_foreign: bool
) -> int:
    """Check the precision at a random point, and give the size of the largest array."""
    manifold = layout.manifold
    n, k = manifold.n, max(min(manifold.k, 16), manifold.equations.min_columns)
    require_arrays(_COPIES, (n, k), "a factor of {}", manifold.dtype)
    if of_matrix:
        order = int(manifold.blocks.orders.max()) if manifold.blocks else n
        require_arrays(_COPIES, (order,) * 2, "a MatrixCost's X of {}", manifold.dtype)
    if _BYTES_PER_ROW * n > memory_limit():
        return 0
    point = manifold.equations.sample(np.random.default_rng(0), k, manifold.dtype)
    if of_matrix and manifold.blocks is None:
        point = point @ adjoint(point)
        point.flat[:: n + 1] *= 2  # Definite, so within the domain of a logarithm.
    traced = []

    def real_part(x: Any) -> Any:
        output = anp.array(function(x))
        traced.append(getval(output))
        return anp.real(output)

    try:
        tape = Tape(real_part, point)
    except MemoryError:
        raise
    except Exception:  # Later checks report the error.
        return 0
    require_double(tape, is_foreign)
    if tape.watch.has_read and tape.nodes:
        _require_same_value(function, point, traced[0])
    return tape.largest_array


def _require_same_value(function: Function, point: Array, traced: Array) -> None:
    """Raise if tracing changes the value, as plain ``np.real`` or ``np.imag`` can."""
    try:
        value, nearby = (np.asarray(function(point * scale)) for scale in (1, 1.001))
    except np.linalg.LinAlgError:  # Outside the domain.
        return
    # The second term gives a size even where the value cancels to rounding error.
    if norm(traced - value) > 1e-6 * norm(value) + 1e-3 * norm(nearby - value):
        raise Untraceable(describe("which changes the function's value"))


def random_factor(layout: Layout) -> Array:
    """A random feasible Y that, unlike ``random_point``, uses no global state."""
    manifold = layout.manifold
    require_arrays(_COPIES, (manifold.n, manifold.k), "a factor of {}", manifold.dtype)
    rng = np.random.default_rng(0)
    return manifold.equations.sample(rng, manifold.k, manifold.dtype)


def require_arguments(function: Function, layout: Layout) -> None:
    """On a product, a function takes one argument for each factor."""
    if not isinstance(layout, ProductLayout):
        return
    count = len(layout.parts)
    try:
        inspect.signature(undecorated(function)).bind(*range(count))
    except ValueError:  # It has no signature.
        return
    except TypeError:
        raise TypeError(
            f"on this Product a function takes {count} arguments, one for each factor. "
            "Write `def function(*Y)` to get them as a tuple."
        ) from None


def require_separate_factors(function: Callable[[Array], Any], layout: Layout) -> None:
    """On a product, each factor may be rotated alone without changing the value."""
    blocks, rng = layout.manifold.blocks, np.random.default_rng(0)
    if blocks is None:
        return
    k = max(layout.manifold.k, 2)
    require_arrays(_COPIES, (blocks.n, k), "a factor of {}")
    Y = layout.manifold.equations.sample(rng, k, float)

    def turned(chosen: Array) -> Array:
        found = Y.copy()
        for batch in blocks.batches:
            parts = batch.take(Y)
            Q = np.linalg.qr(gaussian(rng, (len(parts), k, k), parts.dtype))[0]
            Q *= rng.choice([-1, 1], (len(parts), 1, k))
            batch.put(
                found, np.where(chosen[batch.members, None, None], parts @ Q, parts)
            )
        return found

    def change(other: Array) -> float:
        return norm(np.subtract(function(other), value))

    try:
        with np.errstate(all="ignore"):
            value = np.asarray(function(Y))
            nudges = (Y * (1 + 1e-15 * gaussian(rng, Y.shape)) for _ in range(3))
            allowed = 1e3 * max(map(change, nudges))
            allowed += 1e-10 * (norm(value) + change(Y * 1.1))
            everyone = np.ones(len(blocks), bool)
            if not max(change(turned(everyone)) for _ in range(2)) > allowed:
                return
            numbers = np.arange(len(blocks))
            index = max(numbers, key=lambda i: change(turned(numbers == i)))
    except Exception:  # Later checks report the error.
        return
    raise ValueError(
        f"the function changes when factor {index} of the Product is rotated, so it "
        "does not depend on that factor through its own X alone. Products of two "
        "factors, such as Y1 @ Y2.T, belong to one larger X: stack them in one factor."
    )


def require_conjugate(gradient: Callable[[Array], Array], layout: Layout) -> None:
    """Raise if the gradient G is conjugated, as JAX's is. Y*G must be Hermitian."""
    blocks, G = layout.manifold.blocks, None
    if not (layout.manifold.dtype is complex or blocks and blocks.is_complex.any()):
        return
    Y = random_factor(layout)
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        G = gradient(Y)
    if G is None:
        return
    pairs = [(b.take(Y), b.take(G)) for b in blocks.batches] if blocks else [(Y, G)]

    def is_hermitian(Y: Array, G: Array) -> bool:
        product = adjoint(Y) @ G
        return norm(product - adjoint(product)) <= 1e-7 * norm(Y) * norm(G)

    if any(is_hermitian(Y, G.conj()) and not is_hermitian(Y, G) for Y, G in pairs):
        raise ValueError(
            "the gradient is the conjugate of the right one, as those of jax.grad and "
            "autograd.grad are for a complex Y. Return its conjugate, and that of a "
            "Hessian product; or decorate the cost with "
            "pymanopt.function.jax(manifold) and pass no gradient."
        )


def _with_advice(function: Function) -> Function:
    """The same function, whose errors name a missing decorator or a huge array."""

    def advised(argument: Any) -> Any:
        try:
            output = function(argument)
        except (TypeError, AttributeError, RuntimeError) as error:
            frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
            modules = [frame.f_globals.get("__name__", "") for frame in frames]
            _ask_for_decorator([*modules, "torch" * ("Tensor" in str(error))])
            raise
        except SystemError as error:  # NumPy 1's dot goes on after an exception.
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            if isinstance(cause, Untraceable):
                raise cause from None
            raise
        except MemoryError as error:  # NumPy's has the shape that it was asked for.
            require_arrays(_COPIES, getattr(error, "shape", ()), _TOO_LARGE)
            raise
        first = output[0] if isinstance(output, list | tuple) and output else output
        _ask_for_decorator([type(first).__module__])
        return output

    return advised


def _ask_for_decorator(modules: list[str]) -> None:
    for name in sorted({m.partition(".")[0] for m in modules} & _LIBRARIES.keys()):
        raise TypeError(
            f"the function is written with {name.removesuffix('lib')}. Decorate it "
            f"with @pymanopt.function.{_LIBRARIES[name]}(manifold), so that its "
            "derivatives come from there."
        )
