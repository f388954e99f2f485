"""How a scenario's figures are centred and scaled before they are summed, and how that is undone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats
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
        """[estimand, 1]; NaN for a target that the true curve does not reach."""
        return self.estimands.values(self.experiment.truth)

    @cached_property
    def centre(self) -> Floats:
        return np.nan_to_num(self.truth)

    @cached_property
    def unit(self) -> Floats:
        """[estimand, 1]: roughly the error to expect. A sketch resolves 4 decades below it and 12 above."""
        experiment = self.experiment
        pilot = information(self.estimands.curve, experiment.pilot.dose, experiment.pilot.n, experiment.truth)
        share = experiment.pilot.patients / (experiment.pilot.patients + experiment.space.n)
        error = experiment.sigma * np.sqrt(share * pilot.variance(self.estimands.gradients(experiment.truth)))
        unit = np.fmin(np.where(error > 0, error, np.inf), np.diff(self.estimands.box, axis=0)[0] / 100)
        return np.asarray(np.fmin(unit, 100 * (experiment.sigma + np.abs(self.centre))))

    @cached_property
    def sketch_unit(self) -> Floats:
        """A parameter with positive bounds is sketched as its log error."""
        unit, logged = self.unit.copy(), self.estimands.curve.logged
        unit[logged] = np.minimum(unit[logged] / self.truth[logged], 1)
        return unit

    def estimates(self, row: int, sketched: Floats) -> Floats:
        error = sketched * self.sketch_unit[row]
        value = self.centre[row] * np.exp(error) if row in self.estimands.curve.logged else self.centre[row] + error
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
        space, design = (
            self.experiment.space,
            locally_optimal(self.estimands.curve, self.experiment.space, self.experiment.truth),
        )
        inner = design.dose[(design.dose > space.low) & (design.dose < space.high) & (design.weight > 0)]
        return float(inner[0]) if inner.size else (space.low + space.high) / 2
