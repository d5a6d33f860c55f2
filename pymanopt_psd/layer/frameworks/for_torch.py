"""A layer as a function of PyTorch's autograd."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from pymanopt_psd._arrays import Array
from pymanopt_psd.layer.frameworks.base import (
    Call,
    Curve,
    Entries,
    Framework,
    Scalar,
    in_double,
    refuse_second_order,
    replaced,
)


class Backend(Framework):
    """Its gradients follow our convention."""

    name, numpy = "pytorch", torch

    def owns(self, value: Any) -> bool:
        return bool(torch.is_tensor(value))

    def is_traced(self, value: Any) -> bool:
        return self.owns(value) and value.requires_grad

    def array(self, value: Array) -> Any:
        with torch.inference_mode(False):
            return torch.tensor(np.array(value, order="C"))

    def plain(self, value: Any) -> Array:
        return _to_numpy(value) if self.owns(value) else np.asarray(value)

    def entries(self, value: Any) -> Entries | None:
        if not self.owns(value) or value.layout is torch.strided:
            return None
        if value.ndim != 2 or value.dense_dim():
            raise TypeError("a sparse parameter must be one matrix.")
        if value.layout is torch.sparse_csr:
            rows = torch.repeat_interleave(value.crow_indices().diff())
            return Entries(value.values(), rows, value.col_indices())
        matrix = value.to_sparse_coo().coalesce()
        return Entries(matrix.values(), *matrix.indices())

    def sparse(self, entries: Entries, shape: tuple[int, ...]) -> Any:
        indices = torch.stack(entries[1:])
        return torch.sparse_coo_tensor(
            indices, entries.values, shape, check_invariants=True
        )

    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        own = [x for x in arrays if self.owns(x)]
        floats = [x for x in own if x.is_floating_point() or x.is_complex()]
        types = [x.real.dtype for x in floats if x.ndim] or [
            x.real.dtype for x in floats
        ]
        real = functools.reduce(torch.promote_types, types or [torch.float64])
        call.rounding = torch.finfo(real).eps
        kinds = [
            torch.promote_types(real, torch.cfloat if c else real)
            for _, c in call.shapes
        ]
        tensors = [x if self.owns(x) else self.array(x) for x in arrays]
        setting = kinds, own[0].device, torch.is_grad_enabled()
        return _Forward.apply(call, setting, *tensors)

    def gradient(
        self, function: Scalar, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        with torch.enable_grad():
            own = [*map(self.array, arrays)]
            chosen = [own[k].requires_grad_() for k in wanted]
            value = function(own) + 0 * chosen[0].sum().real  # It may use none of them.
            found = torch.autograd.grad(value, chosen, materialize_grads=True)
        return [each.numpy(force=True) for each in found]

    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        def slope(own: Sequence[Any]) -> Any:
            t = self.array(np.zeros(())).requires_grad_()
            return torch.autograd.grad(curve(t, own), t, create_graph=True)[0]

        return self.gradient(slope, arrays, wanted)


def _to_numpy(tensor: Any) -> Array:
    tensor = tensor.detach().cpu()
    return in_double(
        (tensor.double() if tensor.is_floating_point() else tensor).numpy(force=True)
    )


def _one_by_one(function: Any, count: int, axes: Any, arguments: Any) -> Any:
    """The rule of ``torch.func.vmap``. The first two arguments are no tensors."""
    pairs, found = list(zip(arguments[2:], axes[2:], strict=True)), []
    for k in range(count):
        tensors = (x if axis is None else x.select(axis, k) for x, axis in pairs)
        found.append(function.apply(*arguments[:2], *tensors))
    return tuple(map(torch.stack, zip(*found, strict=True))), (0,) * len(found[0])


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(call: Call, setting: Any, *tensors: Any) -> Any:
        kinds, device, is_recording = setting
        # In the caller's mode, a tensor that the cost reads on the side shows.
        with torch.set_grad_enabled(is_recording):
            outputs = call.forward([*map(_to_numpy, tensors)])
        found = zip(outputs, kinds, strict=True)
        return tuple(torch.tensor(X, dtype=kind, device=device) for X, kind in found)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.call = inputs[0]
        context.save_for_backward(*inputs[2:])

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> Any:
        tensors, needs = context.saved_tensors, context.needs_input_grad[2:]
        wanted = [k for k, need in enumerate(needs) if need]
        found = _Backward.apply(context.call, wanted, *tensors, *cotangents)
        return None, None, *replaced([None] * len(tensors), wanted, found)

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> Any:
        return _one_by_one(_Forward, info.batch_size, axes, arguments)


class _Backward(torch.autograd.Function):
    """A function of its own, so that a second derivative is refused, not lost."""

    @staticmethod
    def forward(call: Call, wanted: list[int], *tensors: Any) -> Any:
        arrays, count = [*map(_to_numpy, tensors)], len(call.shapes)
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
        refuse_second_order()

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> Any:
        return _one_by_one(_Backward, info.batch_size, axes, arguments)
