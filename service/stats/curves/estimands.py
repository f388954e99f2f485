"""The quantities that get intervals: the parameters, then the targets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats, widen
from service.stats.curves.curve import Curve
from service.stats.curves.targets import Target


@dataclass(frozen=True)
class Estimands:
    curve: Curve
    targets: tuple[Target, ...] = ()

    @cached_property
    def box(self) -> Floats:
        """[lower or upper, estimand, 1]"""
        ends = [(0, target.top) if target.is_dose else (-np.inf, np.inf) for target in self.targets]
        return np.concatenate([self.curve.box, np.reshape(ends, (-1, 2)).T[:, :, None]], axis=1)

    @property
    def labels(self) -> list[str]:
        return [*self.curve.parameters, *(target.label for target in self.targets)]

    def values(self, theta: Floats) -> Floats:
        """[estimand, data set]"""
        if not self.targets:
            return theta
        return np.vstack([theta, *(target.value(self.curve, theta) for target in self.targets)])

    def gradients(self, theta: Floats) -> Floats:
        """[estimand, parameter, data set]"""
        own = np.eye(self.curve.size)[:, :, None]
        if not self.targets:
            return own
        found = [target.gradient(self.curve, theta) for target in self.targets]
        return np.concatenate([widen(own, theta.shape[1]), found])
