"""Costs that are made from another cost, and inherit whatever they do not change."""

from __future__ import annotations

from typing import Any

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.base import Cost, Expansion, Operator, Traits
from pymanopt_psd.manifolds.quotient import PSDManifold


class Wrapper(Cost):
    """A cost with all the ``Traits`` of ``cost``, except for those given by name."""

    def __init__(self, cost: Cost, **changed: Any) -> None:
        self.cost = cost
        for name in TRAITS:
            setattr(self, name, changed.pop(name, getattr(cost, name)))
        assert not changed, f"{set(changed)} are not traits"

    def prepare(self, Y: Array) -> None:
        self.cost.prepare(Y)


TRAITS = [name for name in vars(Traits) if not name.startswith("_")]


class WrapperExpansion(Expansion):
    """A wrapper around one point, where ``source`` is the inner cost's expansion."""

    def __init__(self, point: Array, source: Expansion) -> None:
        super().__init__(point)
        self.source = source

    def expect_gradient(self, hessian: bool = True) -> None:
        self.source.expect_gradient(hessian)

    @property
    def largest_array(self) -> int:
        return self.source.largest_array

    def cancellation(self) -> float:
        return self.source.cancellation()

    def preconditioner(self, manifold: PSDManifold) -> Operator | None:
        return self.source.preconditioner(manifold)
