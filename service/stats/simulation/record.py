"""What is tallied of each simulated trial. A figure that a replicate lacks is NaN, and is left out of the sums.

A table of errors has a row for each estimand, then one for the log of each parameter with positive bounds. A table
of squared errors has two more: the curve's error, and the paper's total.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from service.stats.arrays import Floats, Integers, column, floats, joined
from service.stats.curves.estimands import Estimands
from service.stats.design.space import Designs
from service.stats.fitting.information import information
from service.stats.intervals.method import Limits
from service.stats.protocol import Interim
from service.stats.simulation.curve_error import curve_error
from service.stats.simulation.scales import Scales
from service.stats.simulation.tally import Tally
from service.stats.simulation.trials import Trials

CURVE, TOTAL = -2, -1


def record(tally: Tally, scales: Scales, batch: Mapping[str, Trials]) -> None:
    """`batch` is by rule, with the benchmark first."""
    benchmark = next(iter(batch.values()))
    if benchmark.interim:
        own = len(scales.estimands.parameters)
        pilot_estimates = benchmark.interim.fits.fits[0].theta[:own]
        tally.add("pilot/errors", _errors(scales.estimands, pilot_estimates, scales.centre[:own]), benchmark.size)
    benchmark_squares = None
    for rule, trials in batch.items():
        recorder = _Recorder(tally, scales, rule, trials)
        recorder.outcomes()
        squares = recorder.estimates()
        if benchmark_squares is None:
            benchmark_squares = squares
        else:
            tally.add(f"{rule}/against_fixed", squares, trials.size, paired_with=benchmark_squares)
        recorder.coverage()
        recorder.information()
        if trials.interim:
            recorder.doses(trials.interim)


@dataclass(frozen=True)
class _Recorder:
    """For the trials of one rule."""

    tally: Tally
    scales: Scales
    rule: str
    trials: Trials

    def _add(self, name: str, values: Floats, paired_with: Floats | None = None, rows: Integers | None = None) -> None:
        self.tally.add(f"{self.rule}/{name}", values, self.trials.size, paired_with=paired_with, rows=rows)

    def _completed(self, figures: Floats) -> Floats:
        stopped = self.trials.stopped
        return np.where(stopped, np.nan, figures) if stopped.any() else figures

    def outcomes(self) -> None:
        """All that the protocol's steps name."""
        trials = self.trials
        for name, values in trials.interim.named().items() if trials.interim else ():
            self._add(f"outcomes/{name}", floats(values[None]))
        for name, values in trials.final.named().items():
            if values.dtype == bool:
                self._add(f"outcomes/{name}", floats(np.logical_and(values, ~trials.stopped)[None]))
            else:
                self._add(f"outcomes/{name}", self._completed(floats(values[None])))

    def estimates(self) -> Floats:
        """Their errors. Returns the table of squared errors."""
        scales = self.scales
        estimands = scales.estimands
        inference = self.trials.final.inference
        fits = inference.candidate_fits
        own = len(estimands.parameters)
        errors = self._completed(_errors(estimands, inference.estimates, scales.centre))
        squares = np.empty((len(errors) + 2, self.trials.size))
        np.square(errors, out=squares[: len(errors)])
        squares[CURVE] = self._completed(curve_error(fits.curves.average.response, fits.theta, *scales.true_effects))
        squares[:own].sum(axis=0, out=squares[TOTAL])
        self._add("errors", errors)
        self._add("squares", squares)
        if own:
            self._add("products", errors[:own], rows=np.stack(triangle(own)))
        else:
            self._add("selected", self._completed(floats(fits.best == column(range(len(fits.fits))))))
        count = len(scales.truth)
        errors[estimands.logged] = errors[count:]
        self.tally.sketch(f"{self.rule}/estimates", errors[:count] * (1 / scales.sketch_unit))
        return squares

    def coverage(self) -> None:
        """A method that does not apply has no interval."""
        final = self.trials.final
        truth = self.scales.truth
        for method in final.protocol.methods:
            limits = final.inference.limits.get(method.name) or Limits.none(self.scales.estimands, self.trials.size)
            lower, upper = limits.ends
            covered = (lower <= truth) & (truth <= upper)
            no_interval = np.isnan(lower + upper) & ~(lower < upper)
            kinds = np.concatenate([covered, truth < lower, truth > upper, no_interval])
            self._add(method.name, self._completed(floats(kinds)))
            self.tally.sketch(f"{self.rule}/{method.name}", self._completed((upper - lower) / self.scales.unit))

    def information(self) -> None:
        """M and M⁻¹ at the truth, for the paper's Corollary."""
        experiment = self.scales.experiment
        truth = experiment.scenario.curve
        if not (truth and experiment.model_is_true):
            return
        pilot = experiment.first_stage
        designs = Designs(pilot.dose, pilot.n / pilot.patients)
        if interim := self.trials.interim:
            space = interim.plan.rule_after(pilot, interim.pending).space
            designs = space.informing(interim.allocation.design if interim.allocation else designs, pilot)
        found = information(truth.curve, designs.dose, designs.weight, truth.theta)
        p = truth.curve.size
        rows, columns = triangle(p)
        entries = rows * p + columns
        matrix = found.matrix.reshape(p * p, -1)
        self._add(
            "information", matrix, paired_with=found.inverse.reshape(p * p, -1), rows=np.stack([entries, entries])
        )

    def doses(self, interim: Interim) -> None:
        """Where stage 2 was enrolled."""
        space = self.scales.experiment.doses
        named = self.scales.named_doses
        name = f"{self.rule}/doses"
        doses = joined([each.dose for each in interim.stage2])
        sizes = joined([each.n for each in interim.stage2])
        # The last row is for all doses between the ends.
        patients = np.zeros((named.size + 1, max(doses.shape[1], sizes.shape[1])))
        for dose, n in zip(doses, sizes, strict=True):
            least = dose.min()
            most = dose.max()
            for row in range(np.searchsorted(named, least), np.searchsorted(named, most, side="right")):
                patients[row] += n if least == most else n * (dose == named[row])
            if most > space.low and least < space.high:
                interior = n * ((dose > space.low) & (dose < space.high))
                patients[-1] += interior
                log_ratios = np.where(interior > 0, np.log(dose / self.scales.middle_dose), np.nan)
                self.tally.sketch(name, log_ratios[None], weight=interior * (self.trials.size // interior.size))
        self.tally.sketch(name, np.empty((1, 0)))  # it must exist even if no dose was between the ends
        self._add("doses", patients * (1 / self.scales.experiment.n2))


def _errors(estimands: Estimands, values: Floats, truth: Floats) -> Floats:
    """A fit with any parameter that is not finite has failed, and has no errors."""
    own = len(estimands.parameters)
    errors = np.empty((len(values) + estimands.logged.size, values.shape[1]))
    np.subtract(values, truth, out=errors[: len(values)])
    for row, j in enumerate(estimands.logged, len(values)):
        np.log(values[j] * (1 / truth[j]), out=errors[row])
    if not np.isfinite(errors[:own].sum()):
        errors[:, ~np.isfinite(errors[:own]).all(axis=0)] = np.nan
    return errors


@cache
def triangle(size: int) -> tuple[Integers, Integers]:
    """The rows and columns of a symmetric matrix that are tallied."""
    rows, columns = np.triu_indices(size)
    return rows, columns
