"""How a scenario's figures are centred and scaled before they are summed, and how that is undone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats, column, floats
from service.stats.curves.estimands import Estimands
from service.stats.design.optimal import locally_optimal
from service.stats.fitting.information import information
from service.stats.precision import FULL
from service.stats.simulation.trials import Experiment


@dataclass(frozen=True)
class Scales:
    experiment: Experiment

    @property
    def estimands(self) -> Estimands:
        return self.experiment.benchmark.estimands

    @cached_property
    def truth(self) -> Floats:
        """[estimand, 1]; NaN for what the truth lacks or does not reach, and where it varies."""
        scenario = self.experiment.scenario
        parameters = [scenario.parameters.get(name, np.nan) for name in self.estimands.parameters]
        truth = column([*parameters, *(scenario.value_of(target)[0] for target in self.estimands.targets)])
        truth[np.isinf(truth)] = np.nan
        logged = self.estimands.logged
        truth[logged] = np.where(truth[logged] > 0, truth[logged], np.nan)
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
        experiment = self.experiment
        sigma = experiment.scenario.sigma
        if experiment.model_is_true and (truth := experiment.scenario.curve):
            pilot = experiment.first_stage
            of_pilot = information(truth.curve, pilot.dose, pilot.n, truth.theta)
            pilot_share = pilot.patients / (pilot.patients + experiment.n2)
            error = sigma * np.sqrt(pilot_share * of_pilot.variance(self.estimands.gradients(truth.theta)))
        else:  # no theory gives it, so err on the small side
            error = np.where(self.centre != 0, np.abs(self.centre), sigma) / 1e4
        unit = np.fmin(np.where(error > 0, error, np.inf), np.diff(self.estimands.box, axis=0)[0] / 100)
        return np.asarray(np.fmin(unit, 100 * (sigma + np.abs(self.centre))))

    @cached_property
    def error_doses(self) -> Floats:
        """Where a curve's error is measured."""
        space = self.experiment.doses
        return floats(np.linspace(space.low, space.high, 21) if space.doses is None else space.doses)

    @cached_property
    def sketch_unit(self) -> Floats:
        """A parameter with positive bounds is sketched as its log error."""
        logged = self.estimands.logged
        unit = self.unit.copy()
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
        space = self.experiment.doses
        ends = [space.low, space.high] if space.doses is None else space.doses
        return np.union1d(ends, [share.dose for share in space.shares])

    @cached_property
    def middle_dose(self) -> float:
        """Doses are sketched as log ratios to this one, the best at the truth, around which they gather."""
        experiment = self.experiment
        space = experiment.doses
        plan = experiment.benchmark.plan
        if plan and experiment.model_is_true and (truth := experiment.scenario.curve):
            remaining = plan.rule_after(experiment.first_stage, experiment.pending).space
            design = locally_optimal(truth.curve, remaining, truth.theta, FULL)
            inner = design.dose[(design.dose > space.low) & (design.dose < space.high) & (design.weight > 0)]
            if inner.size:
                return float(inner[0])
        return (space.low + space.high) / 2
