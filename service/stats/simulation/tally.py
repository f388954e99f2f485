"""What is kept of any number of replicates: sums and sketches that merge, and their form in the job store."""

import json
import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from service.stats.arrays import Floats, Integers
from service.stats.simulation.sketch import Sketch
from service.stats.simulation.sums import PEAK, add_pairs

# Raise this with any change to what a chunk computes or how it is stored: unfinished jobs then start again.
TALLY_VERSION = 5


@dataclass(frozen=True)
class Tally:
    sums: dict[str, Floats] = field(default_factory=dict)  # tables [figure, column of `sums.py`]
    sketches: dict[str, Sketch] = field(default_factory=dict)

    def add(
        self, name: str, values: Floats, size: int, *, paired_with: Floats | None = None, rows: Integers | None = None
    ) -> None:
        """`rows` picks the pairs, as in `add_pairs`. By default each figure goes with its like."""
        rows = _alike(len(values)) if rows is None else rows
        if name not in self.sums:
            self.sums[name] = np.zeros((rows.shape[1], PEAK + 1))
        add_pairs(self.sums[name], values, values if paired_with is None else paired_with, size, rows)

    def sketch(self, name: str, values: Floats, *, weight: Floats | None = None) -> None:
        if name not in self.sketches:
            self.sketches[name] = Sketch.empty(len(values))
        self.sketches[name].add(values, weight)

    def merge(self, other: "Tally") -> "Tally":
        sums = {name: table + other.sums[name] for name, table in self.sums.items()}
        for name, table in sums.items():
            table[:, PEAK] = np.maximum(self.sums[name][:, PEAK], other.sums[name][:, PEAK])
        return Tally(sums, {name: sketch.merge(other.sketches[name]) for name, sketch in self.sketches.items()})

    def to_bytes(self) -> bytes:
        """A line of JSON with the shapes, a bit for each number that is not zero, then those as doubles."""
        groups = self.sums, {name: sketch.table for name, sketch in self.sketches.items()}
        header = json.dumps([{name: table.shape for name, table in group.items()} for group in groups])
        numbers = np.concatenate([table.ravel() for group in groups for table in group.values()])
        present = numbers != 0
        return b"".join(
            [header.encode(), b"\n", np.packbits(present).tobytes(), numbers[present].astype("<f8").tobytes()]
        )

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Tally":
        header, _, body = stored.partition(b"\n")
        groups = json.loads(header)
        numbers = np.zeros(sum(math.prod(shape) for group in groups for shape in group.values()))
        mask = math.ceil(numbers.size / 8)
        present = np.unpackbits(np.frombuffer(body, np.uint8, mask), count=numbers.size).view(bool)
        numbers[present] = np.frombuffer(body, "<f8", offset=mask)
        for group in groups:
            for name, shape in group.items():
                own, numbers = np.split(numbers, [math.prod(shape)])
                group[name] = own.reshape(shape)
        return cls(groups[0], {name: Sketch(table) for name, table in groups[1].items()})


@cache
def _alike(figures: int) -> Integers:
    return np.tile(np.arange(figures), (2, 1))
