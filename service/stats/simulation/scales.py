"""How a scenario's figures are centred and scaled before they are summed, and how that is undone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats, column
from service.stats.curves.estimands import Estimands
from service.stats.design.optimal import locally_optimal
from service.stats.fitting.information import information
from service.stats.simulation.trials import Experiment


@dataclass(frozen=True)
class Scales:
    experiment: Experiment

    @property
    def estimands(self) -> Estimands:
        return self.experiment.estimands

    @cached_property
    def truth(self) -> Floats:
        """[estimand, 1]; NaN for a parameter that the true curve lacks, or a target that it does not reach."""
        (curve, theta), estimands = self.experiment.truth, self.estimands
        named = dict(zip(curve.parameters, theta[:, 0], strict=True)) | dict(curve.fixed)
        values = [named.get(name, np.nan) for name in estimands.parameters]
        truth = column([*values, *(target.value(curve, theta)[0] for target in estimands.targets)])
        truth[estimands.logged] = np.where(truth[estimands.logged] > 0, truth[estimands.logged], np.nan)
        return truth

    @cached_property
    def centre(self) -> Floats:
        """The truth, with a stand-in where there is none."""
        centre = np.nan_to_num(self.truth)
        centre[self.estimands.logged] = np.nan_to_num(self.truth[self.estimands.logged], nan=1.0)
        return centre

    @cached_property
    def unit(self) -> Floats:
        """[estimand, 1]: roughly the error to expect. A sketch resolves 4 decades below it and 12 above."""
        experiment, (curve, theta) = self.experiment, self.experiment.truth
        share = experiment.pilot.patients / (experiment.pilot.patients + experiment.n2)
        if experiment.model_is_true:
            pilot = information(curve, experiment.pilot.dose, experiment.pilot.n, theta)
            error = experiment.sigma * np.sqrt(share * pilot.variance(self.estimands.gradients(theta)))
        else:  # no theory gives it, so err on the small side
            error = np.where(self.centre != 0, np.abs(self.centre), experiment.sigma) / 1e4
        unit = np.fmin(np.where(error > 0, error, np.inf), np.diff(self.estimands.box, axis=0)[0] / 100)
        return np.asarray(np.fmin(unit, 100 * (experiment.sigma + np.abs(self.centre))))

    @cached_property
    def true_effects(self) -> Floats:
        """[dose or effect, dose]: where the curve's error is measured."""
        space, truth = self.experiment.space, self.experiment.truth
        doses = np.linspace(space.low, space.high, 21) if space.doses is None else space.doses
        return np.stack([doses, (truth.mean(column(doses)) - truth.mean(column([0])))[:, 0]])

    @cached_property
    def sketch_unit(self) -> Floats:
        """A parameter with positive bounds is sketched as its log error."""
        unit, logged = self.unit.copy(), self.estimands.logged
        unit[logged] = np.minimum(unit[logged] / self.centre[logged], 1)
        return unit

    def estimates(self, row: int, sketched: Floats) -> Floats:
        error = sketched * self.sketch_unit[row]
        value = self.centre[row] * np.exp(error) if row in self.estimands.logged else self.centre[row] + error
        for bound in self.estimands.box[:, row]:  # undo the rounding of the way there and back
            value[np.isclose(value, bound, rtol=1e-13, atol=0)] = bound
        return np.asarray(value)

    @cached_property
    def named_doses(self) -> Floats:
        space = self.experiment.space
        ends = [space.low, space.high] if space.doses is None else space.doses
        return np.union1d(ends, [share.dose for share in space.shares])

    @cached_property
    def middle_dose(self) -> float:
        """Doses are sketched as log ratios to this one, the best at the truth, around which they gather."""
        space, (curve, theta) = self.experiment.space, self.experiment.truth
        if not self.experiment.model_is_true:
            return (space.low + space.high) / 2
        design = locally_optimal(curve, space, theta)
        inner = design.dose[(design.dose > space.low) & (design.dose < space.high) & (design.weight > 0)]
        return float(inner[0]) if inner.size else (space.low + space.high) / 2
