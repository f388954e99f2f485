"""The truth that simulated patients respond by. It knows nothing of the trial's design."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import elementwise

from service.stats.arrays import Floats, Integers, column, floats
from service.stats.bayes.shapes import ShapePrior, Shapes
from service.stats.curves.curve import Truth
from service.stats.curves.scaling import largest_effect
from service.stats.curves.targets import Target
from service.stats.endpoints.endpoint import SimulatedEndpoint
from service.stats.links import IDENTITY
from service.stats.random_numbers import Block, RandomNumbers, Use


@dataclass(frozen=True, kw_only=True)
class Scenario(ABC):
    varies: ClassVar[bool] = False  # whether each replicate has a truth of its own

    endpoint: SimulatedEndpoint  # that the responses are drawn by
    sigma: float  # a patient's SD, or its root mean square over the arms; 1 for an endpoint that has none

    @abstractmethod
    def predictor(self, dose: Floats) -> Floats:
        """The true mean on the scale of the link, at doses [arm, trial]; NaN where the scenario does not say."""

    @abstractmethod
    def value_of(self, target: Target) -> Floats:
        """[trial]: its true value; infinite for a dose that is never reached, and NaN where it does not say."""

    @abstractmethod
    def largest_effect(self, top: float) -> float:
        """The mean's largest difference, with its sign, from that at the lowest dose, over doses up to `top`."""

    def of_replicates(self, numbers: RandomNumbers) -> "Scenario":
        """With the truth of each of these."""
        return self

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

    def effects(self, doses: Floats) -> Floats:
        """[dose, trial], over placebo."""
        return self.mean(column(doses)) - self.mean(column([0]))

    def sd(self, dose: Floats) -> Floats:
        """[arm, trial], with a single row where the arms have one SD."""
        return column([self.sigma])

    def _at_dose(self, target: Target) -> Floats:
        """[trial]: a target that is a response or an effect."""
        read = self.predictor if target.on_logit else self.mean
        at_dose, at_placebo = read(column([target.amount, 0]))
        return floats(at_dose - at_placebo if target.over_placebo else at_dose)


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

    def value_of(self, target: Target) -> Floats:
        value = target.value(*self.truth)
        # A flat curve has no dose with a fraction of its effect, which is not the same as a dose beyond the top.
        return np.where(np.isnan(value), np.inf, value) if target.is_dose and target.kind != "ed" else value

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

    def value_of(self, target: Target) -> Floats:
        return floats([math.nan]) if target.is_dose else self._at_dose(target)

    def largest_effect(self, top: float) -> float:
        effects = (self.means - self.means[0])[self.doses <= top]
        return float(effects[np.abs(effects).argmax()])

    def _at(self, dose: Floats, values: Floats) -> Floats:
        index = np.minimum(np.searchsorted(self.doses, dose), self.doses.size - 1)
        return np.where(self.doses[index] == dose, values[index], np.nan)


@dataclass(frozen=True, kw_only=True)
class DrugsScenario(Scenario):
    """Each replicate has a drug of its own: a shape from the prior, and a log-normal largest effect δ, or none."""

    varies = True

    shapes: ShapePrior
    placebo: float  # on the scale of the link, as δ is
    median_effect: float
    log_sd: float
    inactive: float  # the share of drugs with no effect

    def of_replicates(self, numbers: RandomNumbers) -> "Drugs":
        *for_shape, for_activity = (numbers.uniform(Block.WHOLE_TRIAL, Use.DRUG, part) for part in range(4))
        delta = self.median_effect * np.exp(self.log_sd * numbers.normal(Block.WHOLE_TRIAL, Use.DRUG, 4))
        return Drugs(
            endpoint=self.endpoint,
            sigma=self.sigma,
            shapes=self.shapes.draw(np.stack(for_shape)),
            placebo=self.placebo,
            delta=np.where(for_activity < self.inactive, 0.0, delta),
        )

    def predictor(self, dose: Floats) -> Floats:
        return np.full(dose.shape, np.nan)

    def value_of(self, target: Target) -> Floats:
        return floats([math.nan])

    def largest_effect(self, top: float) -> float:
        """The median of the active drugs'."""
        placebo, at_best = self.endpoint.link.response(floats([self.placebo, self.placebo + self.median_effect]))
        return float(at_best - placebo) if self.inactive < 1 else 0.0


@dataclass(frozen=True, kw_only=True)
class Drugs(Scenario):
    """Those of a batch of replicates."""

    varies = True

    shapes: Shapes  # one for each
    placebo: float
    delta: Floats

    def predictor(self, dose: Floats) -> Floats:
        return self.placebo + self.delta * self.shapes.at(dose)

    def value_of(self, target: Target) -> Floats:
        if not target.is_dose:
            return self._at_dose(target)
        link = IDENTITY if target.on_logit else self.endpoint.link
        on_placebo, at_best = link.response(self.placebo + np.outer([0, 1], self.delta))
        wanted = {
            "ed": on_placebo + target.amount * (at_best - on_placebo),
            "td": on_placebo + target.amount,
            "dose": np.full_like(on_placebo, target.amount),
        }[target.kind]
        height = (link.predictor(wanted) - self.placebo) / self.delta

        def excess(log_dose: Floats, trial: Integers) -> Floats:
            own = trial.astype(np.int64)
            return floats(self.shapes.take(own).highest_up_to(np.exp(log_dose)) - height[own])

        top = np.log(self.shapes.top)
        found = elementwise.find_root(excess, (top - 200, top), args=(np.arange(height.size),))
        return np.where(found.success, np.exp(found.x), np.nan if target.kind == "ed" else np.inf)

    def largest_effect(self, top: float) -> float:
        return math.nan
