"""A layer as a primitive of autograd."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp_argnums, primitive

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.autograd_internals import getval, isbox
from pymanopt_psd.costs.tracing import Tape
from pymanopt_psd.layer.frameworks.base import (
    Call,
    Curve,
    Framework,
    Scalar,
    as_type,
    in_double,
    refuse_second_order,
    replaced,
)


class Backend(Framework):
    """Its gradients are the conjugates of ours, as JAX's are."""

    name = "autograd"
    numpy = anp

    def owns(self, value: Any) -> bool:
        return bool(isbox(value))

    is_traced = owns

    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        plain = [np.asarray(getval(each)) for each in arrays]
        floats = [x.real.dtype for x in plain if x.dtype.kind in "fc" and x.ndim]
        real = np.result_type(*floats or [np.dtype(float)])
        call.rounding = float(np.finfo(real).eps)
        doubles = [*map(in_double, plain)]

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
                    refuse_second_order()
                ours = [in_double(each).conj() for each in cotangents]
                found = call.backward(doubles, ours, list(wanted))
                pairs = zip(found, wanted, strict=True)
                return [as_type(G.conj(), plain[k]) for G, k in pairs]

            return pull

        defvjp_argnums(forward, backward)
        outputs = forward(*arrays)
        return [outputs[k] for k in range(len(call.shapes))]

    def gradient(
        self, function: Scalar, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        def along(k: int) -> Array:
            tape = Tape(lambda x: function(replaced(arrays, [k], [x])), arrays[k])
            return np.conj(tape.pull(np.array(1.0)))

        return [*map(along, wanted)]

    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        def slope(chosen: Any) -> Any:
            given = replaced(arrays, wanted, chosen)
            found = autograd.make_vjp(lambda t: curve(t, given))(0.0)[0](1.0)
            return found + sum(0 * anp.real(anp.sum(each)) for each in chosen)

        try:
            found = autograd.grad(slope)(tuple(arrays[k] for k in wanted))
        except NotImplementedError:  # Only our tape has a rule, as for eigvalsh.
            found = [np.nan * arrays[k] for k in wanted]
        return [np.conj(each) for each in found]
