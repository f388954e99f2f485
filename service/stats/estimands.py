"""The quantities that get intervals."""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats
from service.stats.curve import Curve


@dataclass(frozen=True)
class Estimands:
    curve: Curve

    @property
    def box(self) -> Floats:
        """[lower or upper, estimand, 1]"""
        return self.curve.box

    def values(self, theta: Floats) -> Floats:
        """[estimand, data set]"""
        return theta

    def gradients(self, theta: Floats) -> Floats:
        """[estimand, parameter, data set]"""
        return np.eye(self.curve.size)[:, :, None]
