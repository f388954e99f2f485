"""What a plan allows, and the designs chosen within it."""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats


@dataclass(frozen=True, eq=False)
class Space:
    n: int  # patients to place
    low: float
    high: float

    def nodes(self, count: int) -> Floats:
        """Doses that cover the range. They crowd towards its low end, where a steep curve does its bending."""
        steps = np.linspace(0, 1, 4 * count)
        fractions = np.concatenate([[0], np.geomspace(1e-7, 1, 4 * count), steps[1:-1]])
        fractions = np.sort(fractions)[np.linspace(0, fractions.size - 1, count).round().astype(int)]
        nodes = self.low + (self.high - self.low) * fractions
        nodes[-1] = self.high
        return np.unique(nodes)


@dataclass(frozen=True)
class Designs:
    """A design for each member of a batch. Arrays are [arm, member], and spare arms have no weight."""

    dose: Floats
    weight: Floats


@dataclass(frozen=True)
class Atoms:
    """The values of θ that a design is for, each with its weight in the criterion."""

    theta: Floats  # [parameter, atom, member]
    weight: Floats  # [atom, member]

    @classmethod
    def at(cls, theta: Floats) -> "Atoms":
        return cls(theta[:, None], np.ones((1, 1)))
