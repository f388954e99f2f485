"""The quantities that get intervals: the parameters of one model, then the targets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats, Integers, widen
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.targets import Target


@dataclass(frozen=True)
class Estimands:
    """Candidates have no parameters in common, so they have only targets, which are read off their average."""

    curves: CurveSet
    targets: tuple[Target, ...] = ()

    @property
    def curve(self) -> Curve:
        """For what serves one model alone."""
        assert self.curves.model is not None
        return self.curves.model

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.curve.parameters if self.curves.model else ()

    @property
    def logged(self) -> Integers:
        return self.curve.logged if self.curves.model else np.empty(0, dtype=np.int64)

    @cached_property
    def box(self) -> Floats:
        """[lower or upper, estimand, 1]"""
        ends = list(map(self._range, self.targets))
        own = self.curve.box if self.curves.model else np.empty((2, 0, 1))
        return np.concatenate([own, np.reshape(ends, (-1, 2)).T[:, :, None]], axis=1)

    def _range(self, target: Target) -> tuple[float, float]:
        return (0.0, target.top) if target.is_dose else target.response_range(self.curves.link)

    @property
    def labels(self) -> list[str]:
        return [*self.parameters, *(target.label for target in self.targets)]

    def values(self, theta: Floats) -> Floats:
        """[estimand, data set], at θ of `curves.average`."""
        own = theta[: len(self.parameters)]
        if not self.targets:
            return own
        return np.vstack([own, *(target.value(self.curves.average, theta) for target in self.targets)])

    def gradients(self, theta: Floats) -> Floats:
        """[estimand, parameter, data set]"""
        own = np.eye(self.curve.size)[:, :, None]
        if not self.targets:
            return own
        found = [target.gradient(self.curve, theta) for target in self.targets]
        return np.concatenate([widen(own, theta.shape[1]), found])
