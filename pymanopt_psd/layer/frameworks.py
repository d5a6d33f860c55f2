"""What a layer needs of autograd, JAX and PyTorch. Only the one in use is imported."""

from __future__ import annotations

import abc
import contextlib
import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.builtins import tuple as traced_tuple
from autograd.extend import defvjp_argnums, primitive

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.autograd_internals import getval, isbox
from pymanopt_psd.layer.optimum import NotDifferentiable

Curve = Callable[[Any, Sequence[Any]], Any]
"""A real function of a number t and of the parameters' arrays."""


class Call(Protocol):
    """One call of a layer, on NumPy's arrays in double precision.

    Gradients of a complex z are those for which dL = Re <gradient, dz>.
    """

    shapes: list[tuple[tuple[int, ...], bool]]
    """The shape of each output, and whether it is complex."""

    def forward(self, arrays: Sequence[Array]) -> list[Array]: ...

    def backward(
        self, arrays: Sequence[Array], cotangents: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        """The gradients of the arrays with these numbers."""


class Entries(NamedTuple):
    """The arrays of a sparse matrix."""

    values: Any
    rows: Any
    columns: Any


class Framework(abc.ABC):
    """A library of differentiable arrays.

    Attributes:
        name: Its name in ``pymanopt.function``.
        module: The module whose presence shows that it may be in use.
    """

    name: str
    module: str

    @property
    @abc.abstractmethod
    def numpy(self) -> Any:
        """Its module of functions like NumPy's."""

    @abc.abstractmethod
    def owns(self, value: Any) -> bool:
        """Whether this is one of its arrays, dense or sparse."""

    @abc.abstractmethod
    def is_traced(self, value: Any) -> bool:
        """Whether a derivative or a compilation is being recorded through the value."""

    @abc.abstractmethod
    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        """The outputs, as arrays that carry the call's derivative."""

    @abc.abstractmethod
    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        """The gradients, in the wanted arrays, of the curve's slope at t = 0."""

    def array(self, value: Array) -> Any:
        """A NumPy array as one of its own, in the same precision."""
        return value

    def double_precision(self) -> contextlib.AbstractContextManager[Any]:
        """A context in which its arrays may have 64 bits."""
        return contextlib.nullcontext()

    def entries(self, value: Any) -> Entries | None:
        """The arrays of one of its sparse matrices; None for a dense array."""
        return None

    def sparse(self, entries: Entries, shape: tuple[int, ...]) -> Any:
        """The reverse of ``entries``."""
        raise NotImplementedError


def framework_of(values: Sequence[Any]) -> Framework:
    """The framework that these parameters belong to. NumPy's arrays suit any."""
    owners = [each for each in in_use() if any(map(each.owns, values))]
    if len(owners) > 1:
        names = " and ".join(each.module for each in owners)
        raise TypeError(f"the parameters mix arrays of {names}. Use one framework.")
    return owners[0] if owners else _AUTOGRAD


def in_use() -> list[Framework]:
    """Autograd, and those of the others that have been imported."""
    return [each for each in _FRAMEWORKS if sys.modules.get(each.module)]


def _in_double(value: Any) -> Array:
    """A copy in NumPy. Integers stay as they are."""
    array = np.asarray(value)
    if array.dtype.kind in "biu":
        return array.copy()
    return array.astype(complex if array.dtype.kind == "c" else float)


def _as_type(gradient: Array, like: Any) -> Array:
    is_complex = np.dtype(like.dtype).kind == "c"
    return np.asarray(gradient if is_complex else gradient.real).astype(like.dtype)


def _replaced(arrays: Sequence[Any], places: list[int], new: Any) -> list[Any]:
    return [
        new[places.index(k)] if k in places else each for k, each in enumerate(arrays)
    ]


def _refuse_second_order(*_: Any) -> NoReturn:
    raise NotDifferentiable("a Layer has first derivatives only, in reverse mode.")


class _Autograd(Framework):
    """Its gradients are the conjugates of ours, as JAX's are."""

    name = module = "autograd"
    numpy = anp

    def owns(self, value: Any) -> bool:
        return bool(isbox(value))

    is_traced = owns

    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        plain = [np.asarray(getval(each)) for each in arrays]
        floats = [x.real.dtype for x in plain if x.dtype.kind in "fc" and x.ndim]
        real = np.result_type(*floats or [np.dtype(float)])
        doubles = [*map(_in_double, plain)]

        @primitive
        def forward(*_: Any) -> tuple[Array, ...]:
            return tuple(
                X.astype(np.result_type(real, np.complex64) if is_complex else real)
                for X, (_, is_complex) in zip(
                    call.forward(doubles), call.shapes, strict=True
                )
            )

        def backward(wanted: Sequence[int], _: Any, given: Any, __: Any) -> Any:
            def pull(cotangents: Any) -> list[Array]:
                if any(map(isbox, [cotangents, *cotangents, *given])):
                    _refuse_second_order()
                ours = [_in_double(each).conj() for each in cotangents]
                found = call.backward(doubles, ours, list(wanted))
                pairs = zip(found, wanted, strict=True)
                return [_as_type(G.conj(), plain[k]) for G, k in pairs]

            return pull

        defvjp_argnums(forward, backward)
        outputs = forward(*arrays)
        return [outputs[k] for k in range(len(call.shapes))]

    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        def slope(chosen: Any) -> Any:
            given = _replaced(arrays, wanted, chosen)
            found = autograd.make_vjp(lambda t: curve(t, given))(0.0)[0](1.0)
            return found + sum(0 * anp.real(anp.sum(each)) for each in chosen)

        found = autograd.grad(slope)(traced_tuple([arrays[k] for k in wanted]))
        return [np.conj(each) for each in found]


class _Jax(Framework):
    name = module = "jax"

    @property
    def numpy(self) -> Any:
        return sys.modules["jax"].numpy

    def owns(self, value: Any) -> bool:
        kind = type(value).__module__
        return isinstance(value, sys.modules["jax"].Array) or kind.startswith("jax.")

    def is_traced(self, value: Any) -> bool:
        return isinstance(value, sys.modules["jax"].core.Tracer)

    def array(self, value: Array) -> Any:
        return self.numpy.asarray(value)

    def double_precision(self) -> contextlib.AbstractContextManager[Any]:
        import jax.experimental

        return (getattr(jax, "enable_x64", None) or jax.experimental.enable_x64)(True)  # type: ignore[attr-defined]

    def entries(self, value: Any) -> Entries | None:
        if not hasattr(value, "nse"):
            return None
        matrix = value.to_bcoo() if hasattr(value, "to_bcoo") else value
        if getattr(matrix, "n_sparse", 0) != 2 or matrix.ndim != 2:
            raise TypeError("a sparse parameter must be one BCOO or BCSR matrix.")
        return Entries(matrix.data, matrix.indices[:, 0], matrix.indices[:, 1])

    def sparse(self, entries: Entries, shape: tuple[int, ...]) -> Any:
        from jax.experimental.sparse import BCOO

        return BCOO((entries.values, self.numpy.stack(entries[1:], 1)), shape=shape)

    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        import jax

        jnp = self.numpy
        inexact = [x for x in arrays if self.owns(x) and x.dtype.kind not in "biu"]
        real = jnp.finfo(jnp.result_type(*inexact, float)).dtype
        outputs = [
            jax.ShapeDtypeStruct(
                shape, jnp.promote_types(real, "complex64" if c else real)
            )
            for shape, c in call.shapes
        ]

        def forward(*given: Any) -> list[Any]:
            return self._on_host(call.forward, outputs, list(given))

        def remember(*given: Any) -> tuple[list[Any], Any]:
            values = [each.value for each in given]
            marks = [() if each.perturbed else None for each in given]
            return forward(*values), (values, marks)

        def backward(remembered: Any, cotangents: list[Any]) -> tuple[Any, ...]:
            values, marks = remembered
            wanted = [k for k, mark in enumerate(marks) if mark is not None]
            cotangents = [
                jnp.zeros(G.shape, G.dtype) if isinstance(G, zero) else G
                for G in cotangents
            ]

            def pull(arrays: list[Array], theirs: list[Array]) -> list[Array]:
                found = call.backward(arrays, [G.conj() for G in theirs], wanted)
                return [G.conj() for G in found]

            kinds = [
                jax.ShapeDtypeStruct(values[k].shape, values[k].dtype) for k in wanted
            ]
            found = self._on_host(pull, kinds, values, cotangents)
            return tuple(_replaced([None] * len(values), wanted, found))

        zero, function = jax.custom_derivatives.SymbolicZero, jax.custom_vjp(forward)
        function.defvjp(remember, backward, symbolic_zeros=True)
        return function(*(x if self.owns(x) else jnp.asarray(x) for x in arrays))

    def _on_host(self, function: Any, kinds: list[Any], *groups: Any) -> list[Any]:
        """Call a function of lists of NumPy's arrays: now, or from compiled code."""
        import jax

        def converted(*groups: Any) -> list[Array]:
            found = function(*([*map(_in_double, group)] for group in groups))
            return [_as_type(x, kind) for x, kind in zip(found, kinds, strict=True)]

        if not any(self.is_traced(x) for group in groups for x in group):
            return [*map(self.numpy.asarray, converted(*groups))]

        @jax.custom_jvp
        def callback(*groups: Any) -> list[Any]:
            return jax.pure_callback(
                converted, kinds, *groups, vmap_method="sequential"
            )

        callback.defjvp(_refuse_second_order)
        return callback(*groups)

    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        import jax

        own = [*map(self.array, arrays)]

        def slope(chosen: Any) -> Any:
            return jax.grad(curve)(0.0, _replaced(own, wanted, chosen))

        return [np.conj(each) for each in jax.grad(slope)([own[k] for k in wanted])]


class _Torch(Framework):
    name, module = "pytorch", "torch"

    @property
    def numpy(self) -> Any:
        return sys.modules["torch"]

    def owns(self, value: Any) -> bool:
        return bool(self.numpy.is_tensor(value))

    def is_traced(self, value: Any) -> bool:
        return self.owns(value) and value.requires_grad

    def array(self, value: Array) -> Any:
        with self.numpy.inference_mode(False):
            return self.numpy.tensor(np.array(value, order="C"))

    def entries(self, value: Any) -> Entries | None:
        if not self.owns(value) or value.layout is self.numpy.strided:
            return None
        if value.ndim != 2 or value.dense_dim():
            raise TypeError("a sparse parameter must be one matrix.")
        if value.layout is self.numpy.sparse_csr:
            rows = value.crow_indices().diff().repeat_interleave()
            return Entries(value.values(), rows, value.col_indices())
        matrix = value.to_sparse_coo().coalesce()
        return Entries(matrix.values(), *matrix.indices())

    def sparse(self, entries: Entries, shape: tuple[int, ...]) -> Any:
        indices = self.numpy.stack(entries[1:])
        return self.numpy.sparse_coo_tensor(
            indices, entries.values, shape, check_invariants=True
        )

    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        torch, own = self.numpy, [x for x in arrays if self.owns(x)]
        floats = [x for x in own if x.is_floating_point() or x.is_complex()]
        types = [x.real.dtype for x in floats if x.ndim] or [
            x.real.dtype for x in floats
        ]
        real = functools.reduce(torch.promote_types, types or [torch.float64])
        kinds = [
            torch.promote_types(real, torch.cfloat if c else real)
            for _, c in call.shapes
        ]
        tensors = [x if self.owns(x) else self.array(x) for x in arrays]
        return _torch_function().apply(call, kinds, own[0].device, *tensors)

    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        torch = self.numpy
        with torch.enable_grad():
            own = [*map(self.array, arrays)]
            chosen = [own[k].requires_grad_() for k in wanted]
            t = self.array(np.zeros(())).requires_grad_()
            (slope,) = torch.autograd.grad(curve(t, own), t, create_graph=True)
            slope = slope + 0 * t  # It may depend on no parameter.
            found = torch.autograd.grad(slope, chosen, materialize_grads=True)
        return [each.numpy(force=True) for each in found]


@functools.cache
def _torch_function() -> Any:
    import torch

    def in_double(tensor: Any) -> Array:
        tensor = tensor.detach().cpu()
        return _in_double(
            (tensor.double() if tensor.is_floating_point() else tensor).numpy(
                force=True
            )
        )

    class Forward(torch.autograd.Function):
        @staticmethod
        def forward(call: Call, kinds: Any, device: Any, *tensors: Any) -> Any:
            found = zip(call.forward([*map(in_double, tensors)]), kinds, strict=True)
            return tuple(
                torch.tensor(X, dtype=kind, device=device) for X, kind in found
            )

        @staticmethod
        def setup_context(context: Any, inputs: Any, output: Any) -> None:
            context.call = inputs[0]
            context.save_for_backward(*inputs[3:])

        @staticmethod
        def backward(context: Any, *cotangents: Any) -> Any:
            tensors, needs = context.saved_tensors, context.needs_input_grad[3:]
            wanted = [k for k, need in enumerate(needs) if need]
            found = Backward.apply(context.call, wanted, *tensors, *cotangents)
            return None, None, None, *_replaced([None] * len(tensors), wanted, found)

    class Backward(torch.autograd.Function):
        """A function of its own, so that a second derivative is refused, not lost."""

        @staticmethod
        def forward(call: Call, wanted: list[int], *tensors: Any) -> Any:
            arrays, count = [*map(in_double, tensors)], len(call.shapes)
            found = call.backward(arrays[:-count], arrays[-count:], wanted)
            return tuple(
                torch.tensor(G if x.is_complex() else G.real).to(x)
                for G, x in zip(found, (tensors[k] for k in wanted), strict=True)
            )

        @staticmethod
        def setup_context(context: Any, inputs: Any, output: Any) -> None:
            pass

        @staticmethod
        def backward(context: Any, *cotangents: Any) -> Any:
            _refuse_second_order()

    return Forward


_AUTOGRAD = _Autograd()
_FRAMEWORKS = _AUTOGRAD, _Jax(), _Torch()
