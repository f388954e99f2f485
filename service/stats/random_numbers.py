"""The random numbers of simulated trials. Each has an address, and depends on nothing else.

The address is the seed, the scenario, the replicate, the block of patients, the use and the arm. So a replicate is the
same trial in any batch or chunk, and designs that share an address share the number. Philox (Salmon and others 2011)
is a function of such a counter, and NumPy keeps its raw stream the same in every release.
"""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from service.stats import quantiles
from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.normal_quantile import normal_quantile

_PER_COUNT = 4  # the numbers that Philox makes from one value of its counter


class Block(IntEnum):
    """Patients who were enrolled together."""

    PILOT = 0
    PENDING = 1
    ALLOCATED = 2
    WHOLE_TRIAL = 3  # for what belongs to no block


class Use(IntEnum):
    RESPONSE = 0
    SPREAD = 1
    SPREAD_ACCEPTANCE = 2
    DROPOUT = 3
    SEED = 4
    DRUG = 5


@dataclass(frozen=True)
class RandomNumbers:
    """Those of some consecutive replicates of one scenario."""

    seed: int
    scenario: int
    replicates: range
    _generator: np.random.Philox = field(default_factory=lambda: np.random.Philox(0))
    _normals: dict[tuple[Block, Use, int], Floats] = field(default_factory=dict)  # kept, since designs share them

    @property
    def size(self) -> int:
        return len(self.replicates)

    def uniform(self, block: Block, use: Use, arm: int = 0) -> Floats:
        """[replicate], strictly between 0 and 1."""
        return floats((self._bits(block, use, arm) + 0.5) * 2.0**-52)

    def normal(self, block: Block, use: Use, arm: int = 0) -> Floats:
        """[replicate], standard normal."""
        address = (block, use, arm)
        if address not in self._normals:
            self._normals[address] = normal_quantile(self.uniform(*address))
        return self._normals[address]

    def seeds(self) -> Integers:
        """[replicate]: the seed that each trial's analysis is given, for intervals that simulate."""
        return self._bits(Block.WHOLE_TRIAL, Use.SEED, 0)

    def _bits(self, block: Block, use: Use, arm: int) -> Integers:
        """[replicate]: whole numbers under 2⁵²."""
        count, skipped = divmod(self.replicates.start, _PER_COUNT)
        state = self._generator.state
        state["state"]["key"][:] = (self.seed, self.scenario)
        state["state"]["counter"][:] = (count, arm, use, block)
        state["buffer_pos"] = _PER_COUNT  # nothing is left over from the last address
        self._generator.state = state
        raw = self._generator.random_raw(skipped + self.size)[skipped:]
        return (raw >> np.uint64(12)).view(np.int64)


@dataclass(frozen=True)
class BlockNumbers:
    """The random numbers of one block's arms. Every array is [arm, replicate]."""

    numbers: RandomNumbers
    block: Block
    arms: tuple[int, ...]  # the last part of each arm's address

    def uniform(self, use: Use) -> Floats:
        return np.stack([self.numbers.uniform(self.block, use, arm) for arm in self.arms])

    def normal(self, use: Use) -> Floats:
        return np.stack([self.numbers.normal(self.block, use, arm) for arm in self.arms])

    def chi_square(self, df: Floats) -> Floats:
        return quantiles.chi_square(self.normal(Use.SPREAD), self.uniform(Use.SPREAD_ACCEPTANCE), df)

    @property
    def as_one_arm(self) -> "BlockNumbers":
        """For a figure of the whole block."""
        return BlockNumbers(self.numbers, self.block, (0,))
