"""A finished scenario's tally as its part of the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from service.requests.scenarios import Case
from service.responses import parts
from service.schemas import simulation as schemas
from service.schemas.inputs import Target
from service.schemas.simulation import NO_FIGURE, Figure, Figures, SimulationRequest
from service.stats.arrays import Floats
from service.stats.fitting.information import invert
from service.stats.rules import BENCHMARK
from service.stats.simulation import figures
from service.stats.simulation.conduct import Extent
from service.stats.simulation.record import CURVE, TOTAL, triangle
from service.stats.simulation.scales import Scales
from service.stats.simulation.sketch import Sketch
from service.stats.simulation.sums import COUNT, A, B
from service.stats.simulation.tally import Tally

# The outcomes of an interim, in a trial that has none.
_WITHOUT_INTERIM = {"stopped": Figure(value=0.0, se=0.0), "pilot_at_bound": NO_FIGURE}


def scenario_result(request: SimulationRequest, case: Case, scales: Scales, tally: Tally) -> schemas.ScenarioResult:
    experiment = scales.experiment
    pilot = experiment.first_stage
    stated = case.truth
    truth = experiment.scenario.curve
    parameters = dict(stated.parameters)
    if truth and stated.effect is not None:
        parameters = dict(zip(truth.curve.parameters, truth.theta[:, 0].tolist(), strict=True))
    top = max(experiment.doses.high, float(pilot.dose.max()))
    rules = [each.plan.rule for each in experiment.protocols.values() if each.plan]
    with_prior = next((rule for rule in rules if rule.uses_prior), None)
    return schemas.ScenarioResult(
        label=case.label,
        curve=parts.model(truth.curve) if truth and stated.curve else None,
        truth=parameters,
        arms=[schemas.ArmOfTruth(**arm.model_dump()) for arm in stated.arms] if stated.arms else None,
        largest_effect=parts.number(experiment.scenario.largest_effect(top)),
        guess=dict(case.design.guess),
        sigma=stated.sigma,
        stage1=[schemas.PilotArm(dose=dose, n=int(n)) for dose, n in zip(pilot.dose[:, 0], pilot.n[:, 0], strict=True)],
        stage2_n=experiment.n2,
        weeks_to_response=case.conduct.weeks_to_response if case.conduct else None,
        pending=case.conduct.pending(experiment.n2) if case.conduct else None,
        stage1_weight=experiment.benchmark.stage1_weight if request.test else None,
        prior=parts.prior(with_prior, scales.estimands.curves) if with_prior else None,
        rules={rule: _RuleSummary(request, scales, tally, rule).result() for rule in experiment.protocols},
    )


def _figure(found: figures.Figure) -> Figure:
    return Figure(value=parts.number(found.value), se=parts.number(found.se))


def _means(sums: Floats) -> list[Figure]:
    return list(map(_figure, figures.means(sums)))


def _quantiles(sketch: Sketch, row: int, replicates: float, unscale: Callable[[Floats], Floats]) -> Figures:
    return {share: _figure(each) for share, each in figures.quantiles(sketch, row, replicates, unscale).items()}


def _mean_extent(extent: Extent, stopped: Figure) -> Figure | None:
    if math.isnan(extent.whole):
        return None
    saved = extent.whole - extent.stopped
    return Figure(value=extent.whole - saved * (stopped.value or 0), se=saved * (stopped.se or 0))


@dataclass(frozen=True)
class _RuleSummary:
    request: SimulationRequest
    scales: Scales
    tally: Tally
    rule: str

    def result(self) -> schemas.RuleResult:
        experiment = self.scales.experiment
        estimands = self.scales.estimands
        n1 = experiment.first_stage.patients
        stopped = self._outcomes["stopped"]
        fields: dict[str, Any] = {
            name: figure for name, figure in self._outcomes.items() if name in schemas.RuleResult.model_fields
        }
        fields["fell_back"] = self._count("fell_back")
        return schemas.RuleResult(
            **fields,
            stopped_trials=self._count("stopped"),
            patients=_mean_extent(experiment.conduct.patients(n1, experiment.n2), stopped),
            weeks=_mean_extent(experiment.conduct.weeks(n1, experiment.n2), stopped),
            curve_error=self._mse[CURVE],
            selected=self._selected(),
            mse={name: self._mse[row] for name, row in self._squared_rows.items()},
            efficiency={name: self._efficiency[row] for name, row in ({"curve": CURVE} | self._squared_rows).items()},
            bias={name: self._bias[row] for name, row in self._error_rows(len(self.scales.truth)).items()},
            pilot_bias=self._pilot_bias(),
            failed=self._completed - int(self._sums("outcomes/final_at_bound")[0, COUNT]),
            unreliable=self._unreliable(),
            quantiles={name: self._quantiles(row) for name, row in self._parameter_rows.items()},
            coverage={
                method: {name: by_row[row] for name, row in self._parameter_rows.items()}
                for method, by_row in self._coverages.items()
            },
            targets=[
                self._target(row, target) for row, target in enumerate(self.request.targets, len(estimands.parameters))
            ],
            stage2_doses=self._doses(),
            covariance=self._covariances(),
        )

    def _sums(self, name: str) -> Floats:
        return self.tally.sums[f"{self.rule}/{name}"]

    @cached_property
    def _outcomes(self) -> Figures:
        """The mean of each outcome that the protocol's steps name."""
        prefix = f"{self.rule}/outcomes/"
        tallied = {name: sums for name, sums in self.tally.sums.items() if name.startswith(prefix)}
        return _WITHOUT_INTERIM | {name.removeprefix(prefix): _means(sums)[0] for name, sums in tallied.items()}

    def _count(self, event: str) -> int:
        sums = self.tally.sums.get(f"{self.rule}/outcomes/{event}")
        return 0 if sums is None else int(sums[0, A])

    @property
    def _completed(self) -> int:
        return self.request.replicates - self._count("stopped")

    def _has_truth(self, row: int) -> bool:
        return math.isfinite(self.scales.truth[row, 0])

    @cached_property
    def _parameter_rows(self) -> dict[str, int]:
        """Of the parameters that the truth has too."""
        return {name: row for row, name in enumerate(self.scales.estimands.parameters) if self._has_truth(row)}

    def _error_rows(self, estimands: int) -> dict[str, int]:
        """In a table of errors, whose logs follow this many estimands."""
        names = self.scales.estimands.parameters
        logged = enumerate(self.scales.estimands.logged, estimands)
        return self._parameter_rows | {f"log_{names[j]}": row for row, j in logged if self._has_truth(j)}

    @cached_property
    def _squared_rows(self) -> dict[str, int]:
        rows = self._error_rows(len(self.scales.truth))
        has_every_parameter = 0 < len(self._parameter_rows) == len(self.scales.estimands.parameters)
        return {"total": TOTAL} | rows if has_every_parameter else rows

    @cached_property
    def _mse(self) -> list[Figure]:
        return _means(self._sums("squares"))

    @cached_property
    def _efficiency(self) -> list[Figure]:
        name = "squares" if self.rule == BENCHMARK.name else "against_fixed"
        return list(map(_figure, figures.ratios(self._sums(name))))

    @cached_property
    def _bias(self) -> list[Figure]:
        return _means(self._sums("errors"))

    def _pilot_bias(self) -> Figures:
        if "pilot/errors" not in self.tally.sums:
            return {}
        bias = _means(self.tally.sums["pilot/errors"])
        return {name: bias[row] for name, row in self._error_rows(len(self.scales.estimands.parameters)).items()}

    def _selected(self) -> Figures | None:
        curves = self.scales.estimands.curves
        if not curves.averaged:
            return None
        return dict(zip(map(curves.label, curves.curves), _means(self._sums("selected")), strict=True))

    def _unreliable(self) -> list[str]:
        first_target = len(self.scales.estimands.parameters)
        target_rows = {
            f"targets[{row - first_target}]": row
            for row in range(first_target, len(self.scales.truth))
            if self._has_truth(row)
        }
        heavy = figures.heavy_tailed(self._sums("squares"))
        return [name for name, row in (self._squared_rows | target_rows).items() if heavy[row]]

    def _target(self, row: int, target: Target) -> schemas.TargetFigures:
        has_truth = self._has_truth(row)
        return schemas.TargetFigures(
            **target.model_dump(),
            truth=parts.number(self.scales.truth[row, 0]),
            missing=self._completed - int(self._sums("errors")[row, COUNT]),
            mse=self._mse[row] if has_truth else NO_FIGURE,
            efficiency=self._efficiency[row] if has_truth else NO_FIGURE,
            bias=self._bias[row] if has_truth else NO_FIGURE,
            quantiles=self._quantiles(row),
            coverage={method: by_row[row] for method, by_row in self._coverages.items()},
        )

    def _quantiles(self, row: int) -> Figures:
        sketch = self.tally.sketches[f"{self.rule}/estimates"]
        return _quantiles(sketch, row, sketch.count(row), lambda values: self.scales.estimates(row, values))

    @cached_property
    def _coverages(self) -> dict[str, list[schemas.Coverage]]:
        """By method, then by estimand."""
        return {each.name: self._coverage(each.name) for each in self.scales.experiment.benchmark.methods}

    def _coverage(self, method: str) -> list[schemas.Coverage]:
        shares = _means(self._sums(method))
        estimands = len(self.scales.truth)
        by_row = []
        for row in range(estimands):
            covered, below, above, no_interval = shares[row::estimands]
            if not self._has_truth(row):
                covered = below = above = NO_FIGURE
            by_row.append(
                schemas.Coverage(
                    value=covered.value,
                    se=covered.se,
                    truth_below=below,
                    truth_above=above,
                    no_interval=no_interval,
                    median_width=self._median_width(method, row),
                )
            )
        return by_row

    def _median_width(self, method: str, row: int) -> Figure:
        sketch = self.tally.sketches[f"{self.rule}/{method}"]
        return _quantiles(sketch, row, sketch.count(row), lambda values: values * self.scales.unit[row])["50"]

    def _doses(self) -> schemas.Stage2Doses:
        if not self.scales.experiment.n2:
            return schemas.Stage2Doses(shares=[], interior_share=NO_FIGURE, interior_quantiles={})
        *shares, interior = _means(self._sums("doses"))
        sketch = self.tally.sketches[f"{self.rule}/doses"]
        return schemas.Stage2Doses(
            shares=[
                schemas.DoseShare(dose=dose, share=share)
                for dose, share in zip(self.scales.named_doses, shares, strict=True)
            ],
            interior_share=interior,
            interior_quantiles=_quantiles(
                sketch, 0, self.request.replicates, lambda logs: self.scales.middle_dose * np.exp(logs)
            ),
        )

    def _covariances(self) -> schemas.Covariances:
        experiment = self.scales.experiment
        size = len(self.scales.estimands.parameters)

        def symmetric(entries: Floats) -> Floats:
            matrix = np.empty((size, size))
            rows, columns = triangle(size)
            matrix[rows, columns] = matrix[columns, rows] = entries
            return matrix

        patients = experiment.first_stage.patients + experiment.n2
        observed = parts.matrix(symmetric(figures.covariances(self._sums("products"))) * patients) if size else None
        if not experiment.model_is_true:
            return schemas.Covariances(observed=observed, asymptotic=None, inverse_information=None)
        information = self._sums("information")
        # One singular design makes the expectation of M⁻¹ infinite.
        count = np.where(information[:, COUNT] == self.request.replicates, information[:, COUNT], np.nan)
        variance = experiment.scenario.sigma**2
        return schemas.Covariances(
            observed=observed,
            asymptotic=parts.matrix(variance * symmetric(information[:, B] / count)),
            inverse_information=parts.matrix(variance * invert(symmetric(information[:, A] / count))),
        )
