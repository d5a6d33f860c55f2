"""Every word of a text at once, for files whose lines are of several kinds."""

from __future__ import annotations

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.floats import parse_floats
from pymanopt_psd.io.source import Source, quote

_LONGEST = 24
_INTEGER = re.compile(r"[-+]?[0-9]{1,23}")
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Words:
    """The words of a text, divided at white space and numbered from 0.

    Attributes:
        heads: The first word of each line that has any.
        widths: How many words follow it on that line.
        ends_abruptly: Whether nothing follows the last word, not even a line end.
    """

    def __init__(self, source: Source, text: bytes) -> None:
        self.source, self.text = source, b"\n" + text + b"\n" * _LONGEST
        self.ends_abruptly = bool(text[-1:].strip())
        self.data = np.frombuffer(self.text, np.uint8)
        self.solid = self.data > ord(" ")
        bounds = np.flatnonzero(self.solid[1:] != self.solid[:-1])
        bounds += 1
        self.starts, self.stops = bounds[::2], bounds[1::2]
        firsts = self.starts.searchsorted(np.flatnonzero(self.data == ord("\n")))
        counts = np.diff(firsts)
        self.heads, self.widths = firsts[:-1][counts > 0], counts[counts > 0] - 1

    def __getitem__(self, at: int) -> str:
        return self.text[self.starts[at] : self.stops[at]].decode()

    def line(self, at: int) -> int:
        """The line of a word, counted from 1."""
        return self.text.count(b"\n", 0, self.starts[at])

    def error(self, at: int, cause: str) -> ValueError:
        """The exception to raise for a fault in the line of a word."""
        return self.source.error(cause, self.line(at))

    def strings(self, at: Array) -> Array:
        """Some words as byte strings, which are cut at 24 bytes."""
        lengths = self.stops[at] - self.starts[at]
        size = min(lengths.max(initial=1), _LONGEST)
        letters = sliding_window_view(self.data, size)[self.starts[at]]
        letters *= np.arange(size) < lengths[:, None]
        return letters.view(f"S{size}")[:, 0]

    def integers(self, at: Array) -> Array:
        """Some words as exact integers: of 64 bits if all fit, or else Python's."""
        lengths = self.stops[at] - self.starts[at]
        strings = self.strings(at)
        digits = strings[:, None].view(np.uint8) - np.uint8(ord("0"))
        if (digits < 10).sum() == lengths.sum() and strings.itemsize <= 18:
            values = np.zeros(len(at), np.int64)
            for column in digits.T:
                values = np.where(column < 10, 10 * values + column, values)
            return values
        for k in at.tolist():
            if not _INTEGER.fullmatch(self[k]):
                raise self.error(k, f"the id {quote(self[k])} is not an integer.")
        exact = list(map(int, strings.tolist()))
        return np.array(exact, np.int64 if max(map(abs, exact)) < 2**63 else object)

    def numbers(self) -> Array:
        """Every word as a finite float, with 0 for the first of each line."""
        cells = np.maximum(self.data * self.solid, ord("\n"))
        starts, stops = self.starts[self.heads], self.stops[self.heads]
        for offset in range((stops - starts).max()):
            cells[np.minimum(starts + offset, stops - 1)] = ord("0")
        text = cells[1:][self.solid[1:] | self.solid[:-1]][:-1].tobytes()
        values = parse_floats(text)
        if values is None:
            words = text.decode().split("\n")
            values = np.array(
                [w if _NUMBER.fullmatch(w) else "nan" for w in words], float
            )
        if not (finite := np.isfinite(values)).all():
            at = int(finite.argmin())
            advice = "; decimals need a point, not a comma" if "," in self[at] else ""
            raise self.error(at, f"{quote(self[at])} is not a finite number{advice}.")
        return values
