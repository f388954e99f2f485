"""Quantiles of any number of values, from a histogram of fixed size that merges exactly.

Bins are a float's sign, exponent and first five bits, so each is 2% to 3% of its distance from zero wide. The least
and the greatest value are counted apart, so a quantile that sits on a bound is exact.
"""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import member
from service.stats.compiled.jit import kernel

_DROPPED_BITS = 47
_FIRST = (1023 - 14) << 5  # values are in units of their scale, and bins run from 2⁻¹⁴ to 2⁴²
_SIDE = 56 << 5
BINS = 2 * _SIDE
# After the bins of a row: the least value and its weight, then the greatest and its weight.
LEAST, AT_LEAST, GREATEST, AT_GREATEST = range(BINS, BINS + 4)

_STARTS = ((np.arange(1, _SIDE + 1, dtype=np.int64) + _FIRST) << _DROPPED_BITS).view(np.float64)
_EDGES = np.concatenate([-_STARTS[::-1], [0], _STARTS])


@dataclass(frozen=True)
class Sketch:
    table: Floats  # [figure, bin]

    @classmethod
    def empty(cls, figures: int) -> "Sketch":
        table = np.zeros((figures, BINS + 4))
        table[:, LEAST] = np.inf
        table[:, GREATEST] = -np.inf
        return cls(table)

    def add(self, values: Floats, weight: Floats | None = None) -> None:
        """`values` is [figure, replicate], in units of each figure's scale. NaN is left out."""
        values = floats(values)
        _add(self.table, values, values.view(np.int64), np.ones(1) if weight is None else floats(weight))

    def merge(self, other: "Sketch") -> "Sketch":
        table = self.table + other.table
        for end, count, choose in ((LEAST, AT_LEAST, np.minimum), (GREATEST, AT_GREATEST, np.maximum)):
            table[:, end] = choose(self.table[:, end], other.table[:, end])
            table[:, count] = sum(t[:, count] * (t[:, end] == table[:, end]) for t in (self.table, other.table))
        return Sketch(table)

    def count(self, figure: int) -> float:
        return float(self.table[figure, :BINS].sum())

    def quantiles(self, figure: int, shares: Floats) -> Floats:
        """NaN where there is no value, or it lies beyond the last bin."""
        row = self.table[figure]
        filled = np.flatnonzero(row[:BINS])
        if not filled.size:
            return np.full(shares.shape, np.nan)
        upto = np.cumsum(row[filled])
        ranks = np.stack([upto - row[filled], upto], axis=1).ravel()
        values = np.stack([_EDGES[filled], _EDGES[filled + 1]], axis=1).ravel()
        ranks[[0, -1]] = row[AT_LEAST], upto[-1] - row[AT_GREATEST]
        values[[0, -1]] = row[LEAST], row[GREATEST]
        wanted = shares * upto[-1]
        found = np.interp(wanted, np.maximum.accumulate(ranks), values)
        return np.where(np.abs(found) < _STARTS[-2], found, np.nan)


@kernel
def _add(table: Floats, values: Floats, bits: Integers, weights: Floats) -> None:
    for figure in range(len(table)):
        row = table[figure]
        least = row[LEAST]
        greatest = row[GREATEST]
        for index in range(values.shape[1]):
            value = values[figure, index]
            weight = member(weights, index)
            if not least < value < greatest:
                if np.isnan(value):
                    continue
                if value <= least:
                    row[AT_LEAST] = weight + (row[AT_LEAST] if value == least else 0.0)
                if value >= greatest:
                    row[AT_GREATEST] = weight + (row[AT_GREATEST] if value == greatest else 0.0)
                least = min(least, value)
                greatest = max(greatest, value)
            word = bits[figure, index]
            size = min(max(((word >> _DROPPED_BITS) & 0xFFFF) - _FIRST, 0), _SIDE - 1)
            row[np.uint64(_SIDE + (size ^ (word >> 63)))] += weight  # a negative value counts down from the middle
        row[LEAST] = least
        row[GREATEST] = greatest
