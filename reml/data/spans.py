"""Cells as stretches of one UTF-8 text, so that none needs a Python string until it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Array, Ints
from reml._core.textcells import find_distinct
from reml._core.textlabels import sorted_texts


@dataclass(frozen=True)
class Spans:
    text: bytes
    starts: Ints
    stops: Ints

    @classmethod
    def of(cls, strings: Sequence[str] | Array) -> "Spans":
        encoded = [string.encode(errors="replace") for string in strings]
        sizes = np.fromiter(map(len, encoded), np.int64, len(encoded))
        stops = np.cumsum(sizes)
        return cls(b"".join(encoded), stops - sizes, stops)

    @property
    def arrays(self) -> tuple[bytes, Ints, Ints]:
        """The arguments of the kernels in `textcells`."""
        return self.text, self.starts, self.stops

    def take(self, cells: Ints) -> "Spans":
        return Spans(self.text, self.starts[cells], self.stops[cells])

    def distinct(self) -> tuple[Ints, list[str]]:
        """Each cell's position (-1 if empty) among the distinct texts, and those texts in order."""
        codes, firsts = find_distinct(*self.arrays)
        ranks, texts = sorted_texts(*self.take(firsts).arrays)
        return np.append(ranks, np.int32(-1))[codes], texts

    def strings(self) -> list[str]:
        ends = zip(self.starts.tolist(), self.stops.tolist(), strict=True)
        return [self.text[start:stop].decode() for start, stop in ends]
