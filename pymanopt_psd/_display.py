"""How results print: a few aligned lines, or a small table in Jupyter."""

from __future__ import annotations

import html


class Summary:
    """Gives a result its text and HTML forms, both from one list of fields."""

    def _summary(self) -> dict[str, object]:
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        return [
            (name, f"{value:.10g}" if isinstance(value, float) else str(value))
            for name, value in self._summary().items()
        ]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        lines = [f"  {name:<{width}}  {value}" for name, value in rows]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(name)}</th>'
            f"<td>{html.escape(value)}</td></tr>"
            for name, value in self._rows()
        )
        caption = html.escape(type(self).__name__)
        return f"<table><caption>{caption}</caption>{rows}</table>"
