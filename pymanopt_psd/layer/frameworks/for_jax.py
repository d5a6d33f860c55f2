"""A layer as a function of JAX with a custom gradient, which calls back when traced."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.experimental.sparse import BCOO

from pymanopt_psd._arrays import Array
from pymanopt_psd.layer.frameworks.base import (
    Call,
    Curve,
    Entries,
    Framework,
    Scalar,
    as_type,
    in_double,
    refuse_second_order,
    replaced,
)


class Backend(Framework):
    """Its gradients are the conjugates of ours."""

    name, numpy = "jax", jnp

    def owns(self, value: Any) -> bool:
        kind = type(value).__module__
        return isinstance(value, jax.Array) or kind.startswith("jax.")

    def is_traced(self, value: Any) -> bool:
        return isinstance(value, jax.core.Tracer)

    def array(self, value: Array) -> Any:
        return jnp.asarray(value)

    def captures_traced(self, function: Any, arrays: Sequence[Any]) -> bool:
        # A function that cannot be traced in this way is checked when it runs.
        with contextlib.suppress(Exception):
            return any(map(self.is_traced, jax.make_jaxpr(function)(arrays).consts))
        return False

    def double_precision(self) -> contextlib.AbstractContextManager[Any]:
        home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
        return home.enable_x64(True)

    def entries(self, value: Any) -> Entries | None:
        if not hasattr(value, "nse"):
            return None
        matrix = value.to_bcoo() if hasattr(value, "to_bcoo") else value
        if getattr(matrix, "n_sparse", 0) != 2 or matrix.ndim != 2:
            raise TypeError("a sparse parameter must be one BCOO or BCSR matrix.")
        return Entries(matrix.data, matrix.indices[:, 0], matrix.indices[:, 1])

    def sparse(self, entries: Entries, shape: tuple[int, ...]) -> Any:
        return BCOO((entries.values, jnp.stack(entries[1:], 1)), shape=shape)

    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        inexact = [x for x in arrays if self.owns(x) and x.dtype.kind not in "biu"]
        real = jnp.finfo(jnp.result_type(*inexact, float)).dtype
        call.rounding = float(jnp.finfo(real).eps)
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
            return tuple(replaced([None] * len(values), wanted, found))

        zero, function = jax.custom_derivatives.SymbolicZero, jax.custom_vjp(forward)
        function.defvjp(remember, backward, symbolic_zeros=True)
        return function(*(x if self.owns(x) else jnp.asarray(x) for x in arrays))

    def _on_host(self, function: Any, kinds: list[Any], *groups: Any) -> list[Any]:
        """Call a function of lists of NumPy's arrays: now, or from compiled code."""

        def converted(*groups: Any) -> list[Array]:
            found = function(*([*map(in_double, group)] for group in groups))
            return [as_type(x, kind) for x, kind in zip(found, kinds, strict=True)]

        if not any(self.is_traced(x) for group in groups for x in group):
            return [*map(jnp.asarray, converted(*groups))]

        @jax.custom_jvp
        def callback(*groups: Any) -> list[Any]:
            return jax.pure_callback(
                converted, kinds, *groups, vmap_method="sequential"
            )

        callback.defjvp(refuse_second_order)
        return callback(*groups)

    def gradient(
        self, function: Scalar, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        own = [*map(self.array, arrays)]
        gradient = jax.grad(lambda chosen: function(replaced(own, wanted, chosen)))
        return [np.conj(each) for each in gradient([own[k] for k in wanted])]

    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        return self.gradient(lambda own: jax.grad(curve)(0.0, own), arrays, wanted)
