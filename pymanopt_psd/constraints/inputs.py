"""A user's lists of constraints and terms, and their multipliers, checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, as_numbers, require_finite
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.kinds import Constraint
from pymanopt_psd.constraints.rounding.repeats import in_agreement
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.constraints.terms import Term
from pymanopt_psd.manifolds.layouts import layout_of

_KINDS = {
    "constraints": (
        Constraint,
        "LinearConstraint, EntryConstraint, FunctionConstraint or NormConstraint",
    ),
    "nonsmooth": (Term, "Norm, Hinge or Maximum"),
}


class Prepared:
    """A block of constraints, or a term, that an application has built itself.

    Args:
        numbers: The user's number for each constraint. None if the application has
            already dealt with rounding error in the data.
    """

    def __init__(self, block: ConstraintBlock, numbers: Array | None = None) -> None:
        self.block, self.numbers = block, numbers

    def describe(self, block: ConstraintBlock, k: int, position: int) -> str:
        """The name of the block's k-th constraint in a message."""
        assert self.numbers is not None
        return f"constraint {self.numbers[k]}"


def listed(items: Any) -> list[Any]:
    """Any number of constraints or terms, as a list."""
    if items is None:
        return []
    return (
        list(items) if np.iterable(items) and not isinstance(items, dict) else [items]
    )


def as_constraints(
    constraints: Any, manifold: Any, terms: Any = None
) -> Constraints | None:
    """Check a user's constraints and terms against the manifold. None if empty."""
    layout = layout_of(manifold)
    blocks: list[ConstraintBlock] = []
    written: list[int] = []
    for argument, items in zip(_KINDS, (constraints, terms), strict=True):
        kind, names = _KINDS[argument]
        for position, item in enumerate(listed(items)):
            place = f"{argument}[{position}]"
            if isinstance(item, Prepared):
                blocks.append(item.block)
                continue
            if not isinstance(item, kind):
                homes = (a for a, (k, _) in _KINDS.items() if isinstance(item, k))
                raise TypeError(
                    f"{place} must be pymanopt_psd's {names}, "
                    f"not {type(item).__name__}."
                    + "".join(f" That goes in {home}=." for home in homes)
                )
            written.append(len(blocks))
            with item.naming(place):
                blocks.append(item.block(layout))
    return Constraints(in_agreement(blocks, written)) if blocks else None


def flattened(constraints: Constraints, multipliers: Any) -> Array:
    """Check a user's ``initial_multipliers``, and join them into one vector."""
    y, count = np.zeros(constraints.count), len(constraints.blocks)
    hard = sum(not block.is_term for block in constraints.blocks)
    if not hasattr(multipliers, "__len__") or len(multipliers) not in (hard, count):
        raise ValueError(
            f"initial_multipliers needs one array for each of the {hard} "
            "constraints"
            + ", and may then have one for each term" * (count > hard)
            + "."
        )
    for position, given in enumerate(multipliers):
        block, name = constraints.blocks[position], f"initial_multipliers[{position}]"
        given = as_numbers(given, name)
        if not fits(block, given):
            raise ValueError(f"{name} has shape {given.shape}, not {block.shape}.")
        require_finite(np.atleast_1d(given), name)
        y[constraints.spans[position]] = block.unfold(given)
    return y


def fits(block: ConstraintBlock, multipliers: Array) -> bool:
    """Whether there is a multiplier for each of the user's values."""
    return bool(multipliers.size == np.prod(block.shape))
