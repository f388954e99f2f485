"""The truth that simulated patients respond by. It knows nothing of the trial's design."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, column, floats
from service.stats.curves.curve import Truth
from service.stats.curves.scaling import largest_effect
from service.stats.curves.targets import Target
from service.stats.endpoints.endpoint import SimulatedEndpoint


@dataclass(frozen=True, kw_only=True)
class Scenario(ABC):
    endpoint: SimulatedEndpoint  # that the responses are drawn by
    sigma: float  # a patient's SD, or its root mean square over the arms; 1 for an endpoint that has none

    @abstractmethod
    def predictor(self, dose: Floats) -> Floats:
        """The true mean on the scale of the link, at doses [arm, trial]; NaN where the scenario does not say."""

    @abstractmethod
    def value_of(self, target: Target) -> float:
        """The target's true value; NaN where the truth does not reach it, or does not say."""

    @abstractmethod
    def largest_effect(self, top: float) -> float:
        """The mean's largest difference, with its sign, from that at the lowest dose, over doses up to `top`."""

    @property
    def curve(self) -> Truth | None:
        """Where the truth is a curve."""
        return None

    @property
    def parameters(self) -> Mapping[str, float]:
        """Those of its curve, the fixed ones too."""
        return {}

    def mean(self, dose: Floats) -> Floats:
        return self.endpoint.link.response(self.predictor(dose))

    def sd(self, dose: Floats) -> Floats:
        """[arm, trial], with a single row where the arms have one SD."""
        return column([self.sigma])


@dataclass(frozen=True, kw_only=True)
class CurveScenario(Scenario):
    truth: Truth

    @property
    def curve(self) -> Truth:
        return self.truth

    @property
    def parameters(self) -> Mapping[str, float]:
        curve, theta = self.truth
        return dict(zip(curve.parameters, theta[:, 0].tolist(), strict=True)) | dict(curve.fixed)

    def predictor(self, dose: Floats) -> Floats:
        return floats(self.truth.curve.mean(dose, self.truth.theta)[0])

    def value_of(self, target: Target) -> float:
        return float(target.value(*self.truth)[0])

    def largest_effect(self, top: float) -> float:
        return largest_effect(self.truth, (0, top))


@dataclass(frozen=True, kw_only=True)
class ArmScenario(Scenario):
    """A truth given arm by arm. It says nothing of the doses between, so it has no target dose."""

    doses: Floats  # ascending
    means: Floats
    sds: Floats

    def predictor(self, dose: Floats) -> Floats:
        return self.endpoint.link.predictor(self.mean(dose))

    def mean(self, dose: Floats) -> Floats:
        return self._at(dose, self.means)

    def sd(self, dose: Floats) -> Floats:
        return self._at(dose, self.sds) if np.ptp(self.sds) else super().sd(dose)

    def value_of(self, target: Target) -> float:
        if target.is_dose:
            return math.nan
        read = self.predictor if target.on_logit else self.mean
        at_dose, at_placebo = read(floats([target.amount, 0]))
        return float(at_dose - at_placebo if target.over_placebo else at_dose)

    def largest_effect(self, top: float) -> float:
        effects = (self.means - self.means[0])[self.doses <= top]
        return float(effects[np.abs(effects).argmax()])

    def _at(self, dose: Floats, values: Floats) -> Floats:
        index = np.minimum(np.searchsorted(self.doses, dose), self.doses.size - 1)
        return np.where(self.doses[index] == dose, values[index], np.nan)
