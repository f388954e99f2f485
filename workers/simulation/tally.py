"""What is kept of any number of replicates: sums that merge, and their form in the job store."""

import json
import math
import zlib
from dataclasses import dataclass, field

import numpy as np

from service.stats.arrays import Floats
from service.stats.sums import PEAK, add_pairs

# Raise this with any change to what a chunk computes or how it is stored: unfinished jobs then start again.
TALLY_VERSION = 1


@dataclass(frozen=True)
class Tally:
    sums: dict[str, Floats] = field(default_factory=dict)  # tables [figure, column of `service.stats.sums`]

    def add(self, name: str, values: Floats, size: int, paired_with: Floats | None = None) -> None:
        if name not in self.sums:
            self.sums[name] = np.zeros((len(values), PEAK + 1))
        add_pairs(self.sums[name], values, values if paired_with is None else paired_with, size)

    def merge(self, other: "Tally") -> "Tally":
        sums = {name: table + other.sums[name] for name, table in self.sums.items()}
        for name, table in sums.items():
            table[:, PEAK] = np.maximum(self.sums[name][:, PEAK], other.sums[name][:, PEAK])
        return Tally(sums)

    def to_bytes(self) -> bytes:
        """A line of JSON with the shapes, then the numbers as little-endian doubles."""
        header = json.dumps({name: table.shape for name, table in self.sums.items()}).encode()
        return zlib.compress(header + b"\n" + b"".join(t.astype("<f8").tobytes() for t in self.sums.values()), 1)

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Tally":
        header, _, body = zlib.decompress(stored).partition(b"\n")
        numbers, sums = np.frombuffer(body, "<f8"), {}
        for name, shape in json.loads(header).items():
            sums[name], numbers = numbers[: math.prod(shape)].reshape(shape), numbers[math.prod(shape) :]
        return cls(sums)
