"""The error for a problem that is not of our kind."""

from __future__ import annotations


class Unsupported(Exception):
    """Names the part of a problem that cannot be taken, and a solver that can."""

    def __init__(self, part: str, solvers: str = "cp.CLARABEL or cp.SCS") -> None:
        super().__init__(f"pymanopt_psd cannot take {part}. Use solver={solvers}.")
