"""What is tallied of each simulated trial. A figure that a replicate lacks is NaN, and is left out of the sums.

A table of errors has a row for each estimand, then one for the log of each parameter with positive bounds. A table
of squared errors has two more: the curve's error, and the paper's total.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from service.stats.arrays import Floats, Integers, column, floats
from service.stats.compiled import bulk
from service.stats.curves.estimands import Estimands
from service.stats.design.space import Designs
from service.stats.fitting.information import information
from service.stats.intervals.inference import Inference
from service.stats.intervals.method import Limits
from service.stats.protocol import Interim
from service.stats.simulation.curve_error import curve_error
from service.stats.simulation.judgement import choices, verdicts
from service.stats.simulation.scales import Scales
from service.stats.simulation.tally import Tally
from service.stats.simulation.trials import Trials

CURVE, TOTAL = -2, -1
COMPARED = ("reject", "patients", "weeks", "go", "consider", "stop", "right_dose", "within_one", "phase3_power")


Figures = dict[str, Floats]  # by name: a value for each trial


def record(
    tally: Tally, scales: Scales, batch: Mapping[str, Trials], *, prefix: str = "", baseline: Figures | None = None
) -> Figures:
    """`batch` is by rule, with the benchmark first. Differences are from `baseline`, by default the benchmark's
    figures, which is returned."""
    benchmark = next(iter(batch.values()))
    own = len(scales.estimands.parameters)
    if own and benchmark.interim and benchmark.interim.fits:
        errors = _errors(scales.estimands, benchmark.interim.fits.fits[0].theta, scales.centre[:own])
        tally.add(f"{prefix}pilot/errors", errors, benchmark.size)
    benchmark_squares = None
    for rule, trials in batch.items():
        recorder = _Recorder(tally, scales, prefix + rule, trials)
        figures = recorder.figures()
        baseline = baseline or figures
        if prefix or trials.final.protocol.test or trials.final.findings:
            recorder.differences(figures, baseline)
        if inference := trials.final.inference:
            squares = recorder.estimates(inference)
            if benchmark_squares is None:
                benchmark_squares = squares
            else:
                tally.add(f"{prefix}{rule}/against_fixed", squares, trials.size, paired_with=benchmark_squares)
            recorder.coverage(inference)
            recorder.information()
        if trials.interim:
            recorder.doses(trials.interim)
    return baseline or {}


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

    def figures(self) -> Figures:
        """All that the protocol's steps name, and how they compare with the truth."""
        trials = self.trials
        figures = {name: floats(values) for name, values in trials.interim.named().items()} if trials.interim else {}
        for name, values in (trials.final.named() | verdicts(trials, self.scales.error_doses)).items():
            if values.dtype == bool:
                figures[name] = floats(np.logical_and(values, ~trials.stopped))
            else:
                figures[name] = self._completed(floats(values))
        figures |= {"patients": trials.patients, "weeks": trials.weeks} | choices(trials)
        for name, values in figures.items():
            self._add(f"outcomes/{name}", values[None])
        return figures

    def differences(self, figures: Figures, baseline: Figures) -> None:
        for name in COMPARED:
            if name in figures and name in baseline:
                self._add(f"differences/{name}", (figures[name] - baseline[name])[None])

    @cached_property
    def _truth(self) -> Floats:
        """[estimand, trial]; NaN where there is none."""
        scenario = self.trials.truth
        if not scenario.varies:
            return self.scales.truth
        estimands = self.scales.estimands
        lacking = np.full((len(estimands.parameters), self.trials.size), np.nan)
        truth = np.vstack([lacking, *map(scenario.value_of, estimands.targets)])
        return np.where(np.isinf(truth), np.nan, truth)

    def estimates(self, inference: Inference) -> Floats:
        """Their errors. Returns the table of squared errors."""
        scales = self.scales
        estimands = scales.estimands
        fits = inference.candidate_fits
        own = len(estimands.parameters)
        count = len(scales.truth)
        centred = errors = self._completed(_errors(estimands, inference.estimates, scales.centre))
        if self.trials.truth.varies:
            errors = centred.copy()
            errors[own:count] = self._completed(inference.estimates[own:] - self._truth[own:])
        true_effects = self.trials.truth.effects(scales.error_doses)
        of_curve = curve_error(fits.curves.average.response, fits.theta, scales.error_doses, true_effects)
        squares = np.empty((len(errors) + 2, self.trials.size))
        np.square(errors, out=squares[: len(errors)])
        squares[CURVE] = self._completed(of_curve)
        squares[:own].sum(axis=0, out=squares[TOTAL])
        self._add("errors", errors)
        self._add("squares", squares)
        if own:
            self._add("products", errors[:own], rows=np.stack(triangle(own)))
        else:
            self._add("selected", self._completed(floats(fits.best == column(range(len(fits.fits))))))
        centred[estimands.logged] = centred[count:]
        self.tally.sketch(f"{self.rule}/estimates", centred[:count] * (1 / scales.sketch_unit))
        return squares

    def coverage(self, inference: Inference) -> None:
        """A method that does not apply has no interval."""
        truth = self._truth
        for method in self.trials.final.protocol.methods:
            limits = inference.limits.get(method.name) or Limits.none(self.scales.estimands, self.trials.size)
            lower, upper = limits.ends
            covered = (lower <= truth) & (truth <= upper)
            no_interval = np.isnan(lower + upper) & ~(lower < upper)
            kinds = floats([covered, truth < lower, truth > upper, no_interval])
            if self.trials.truth.varies:  # a drug that does not reach a target has nothing to cover
                kinds[:, np.isnan(truth)] = np.nan
            self._add(method.name, self._completed(kinds.reshape(-1, self.trials.size)))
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
        size = max(max(block.dose.shape[1], block.n.shape[1]) for block in interim.stage2)
        patients = np.zeros((named.size + 1, size))  # the last row is for all doses between the ends
        for dose, n in (arm for block in interim.stage2 for arm in zip(block.dose, block.n, strict=True)):
            least = dose.min()
            most = dose.max()
            for row in range(np.searchsorted(named, least), np.searchsorted(named, most, side="right")):
                patients[row] += n if least == most else n * (dose == named[row])
            if most > space.low and least < space.high:
                interior = n * ((dose > space.low) & (dose < space.high))
                patients[-1] += interior
                log_ratios = np.where(interior > 0, bulk.log(dose / self.scales.middle_dose), np.nan)
                self.tally.sketch(name, log_ratios[None], weight=interior * (self.trials.size // interior.size))
        self.tally.sketch(name, np.empty((1, 0)))  # it must exist even if no dose was between the ends
        self._add("doses", patients * (1 / sum(block.observations for block in interim.stage2)))


def _errors(estimands: Estimands, values: Floats, truth: Floats) -> Floats:
    """A fit with any parameter that is not finite has failed, and has no errors."""
    own = len(estimands.parameters)
    errors = np.empty((len(values) + estimands.logged.size, values.shape[1]))
    np.subtract(values, truth, out=errors[: len(values)])
    for row, j in enumerate(estimands.logged, len(values)):
        errors[row] = bulk.log(values[j] * (1 / truth[j]))
    if not np.isfinite(errors[:own].sum()):
        errors[:, ~np.isfinite(errors[:own]).all(axis=0)] = np.nan
    return errors


@cache
def triangle(size: int) -> tuple[Integers, Integers]:
    """The rows and columns of a symmetric matrix that are tallied."""
    rows, columns = np.triu_indices(size)
    return rows, columns
