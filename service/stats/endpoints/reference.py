"""The distribution that a standardised error is referred to."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from service.stats.arrays import Floats


@dataclass(frozen=True)
class Reference:
    level: float
    df: float  # Student's t on these degrees of freedom; infinite for the normal

    @property
    def tail(self) -> float:
        return (1 - self.level) / 2

    @property
    def critical(self) -> float:
        return -float(special.ndtri(self.tail) if self.df == math.inf else special.stdtrit(self.df, self.tail))

    def beyond(self, z: Floats) -> Floats:
        return np.asarray(special.ndtr(-z) if self.df == math.inf else special.stdtr(self.df, -z))
