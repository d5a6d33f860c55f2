"""The options of ``solve``, with SCS's names turned into ours."""

from __future__ import annotations

from typing import Any

_OURS = {
    "eps_rel": "tolerance",
    "eps": "tolerance",
    "eps_abs": "absolute_tolerance",
    "max_iters": "max_iterations",
    "time_limit_secs": "max_time",
}
_OFF_AT_ZERO = ("eps_rel", "time_limit_secs")


def solver_options(given: dict[str, Any]) -> dict[str, Any]:
    """The options of ``RankEscalation``. As in SCS, ``eps_rel`` overrides ``eps``."""
    options = {name: value for name, value in given.items() if name not in _OURS}
    options.pop("use_quad_obj", None)  # CVXPY's own.
    for theirs, ours in _OURS.items():
        if theirs in given and ours in given:
            raise TypeError(f"give {ours} or {theirs}, not both. They mean the same.")
        if theirs in given and not (theirs in _OFF_AT_ZERO and given[theirs] == 0):
            options.setdefault(ours, given[theirs])
    return options
