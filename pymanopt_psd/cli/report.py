"""What a subcommand found, as a summary for people and as JSON for programs."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pymanopt_psd.solver.result import Result

_ADVICE = {
    "MAX_TIME": "raise --max-time, or resume with --save-factor and --start-from",
    "MAX_RANK": "raise --max-rank",
    "STALLED": "no more progress was possible; try a larger --tolerance",
    "INFEASIBLE": "no matrix meets the constraints; --json has the proof",
    "UNBOUNDED": "the objective has no finite optimum",
}


@dataclass(frozen=True)
class Report:
    """The outcome of a subcommand.

    Attributes:
        relaxation: The driver's result.
        fields: Single values, in the order of the summary. The driver's gap, rank,
            status and time follow them, unless they are given here.
        details: Arrays and lists, which only the JSON has.
        table: The rows of the answer, header first.
        notes: What the reader merged, dropped or assumed.
        solved: Whether the user got all that was asked for.
        titles: What the summary calls a field, if not by its name.
        draw: Draws the answer on Matplotlib axes, beside the convergence.
        write: Writes the answer to a path, in place of ``table``.
        verdict: What the status means for this problem, if that needs saying.
    """

    relaxation: Result
    fields: dict[str, Any]
    details: dict[str, Any]
    table: Iterable[Iterable[object]]
    notes: Sequence[str]
    solved: bool
    titles: dict[str, str] = field(default_factory=dict)
    draw: Callable[[Any], object] | None = None
    write: Callable[[str], None] | None = None
    verdict: str | None = None

    def as_text(self) -> str:
        """Aligned lines of names and values."""
        headline = self._headline()
        lines = {name: _spell(value) for name, value in headline.items()}
        certificate = self.relaxation.certificate
        if math.isfinite(certificate.gap):
            lines["gap"] = f"{certificate.gap:.1e} ({certificate.method})"
        lines["time"] = f"{headline['time']:.2f} s"
        if not self.solved and lines["status"] in _ADVICE:
            lines["status"] += f" ({self.verdict or _ADVICE[lines['status']]})"
        titles = {name: name.replace("_", " ") for name in lines} | self.titles
        width = max(map(len, titles.values()))
        return "\n".join(f"{titles[name]:<{width}}  {lines[name]}" for name in lines)

    def as_json(self) -> str:
        """One object, with null for what is not a finite number."""
        result, certificate = self.relaxation, self.relaxation.certificate
        relaxation = {
            "cost": result.cost,
            "rank": result.rank,
            "status": result.status.name,
            "iterations": result.iterations,
            "time": result.time,
            "certificate": {
                name: getattr(certificate, name)
                for name in ("min_eigenvalue", "lower_bound", "gap", "method")
            },
        }
        whole = self._headline() | self.details
        whole |= {"verdict": self.verdict} if self.verdict else {}
        whole |= {"relaxation": relaxation, "notes": self.notes}
        return json.dumps(_plain(whole), allow_nan=False)

    def _headline(self) -> dict[str, Any]:
        common = {
            "gap": self.relaxation.certificate.gap,
            "rank": self.relaxation.rank,
            "status": self.relaxation.status.name,
            "time": self.relaxation.time,
        }
        own = {name: value for name, value in self.fields.items() if name not in common}
        return own | common | self.fields


def _spell(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list):
        more = f", and {len(value) - 12} more" if len(value) > 12 else ""
        return ", ".join(map(_spell, value[:12])) + more or "none"
    if value is None:
        return "none"
    return str(value) if str(value).isprintable() else repr(value)


def _plain(value: Any) -> Any:
    """The same value in JSON's own types."""
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return list(map(_plain, value))
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
