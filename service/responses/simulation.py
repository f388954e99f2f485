"""A finished scenario's tally as its part of the result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from service.requests.scenarios import Setting
from service.responses import parts
from service.schemas import simulation as schemas
from service.schemas.simulation import Figure, Figures, SimulationRequest
from service.stats.arrays import Floats
from service.stats.fitting.information import invert
from service.stats.rules import BENCHMARK
from service.stats.simulation import figures
from service.stats.simulation.record import triangle
from service.stats.simulation.scales import Scales
from service.stats.simulation.sketch import Sketch
from service.stats.simulation.sums import COUNT, A, B
from service.stats.simulation.tally import Tally

NO_FIGURE = Figure(value=None, se=None)


def scenario_result(
    request: SimulationRequest, scenario: Setting, scales: Scales, tally: Tally
) -> schemas.ScenarioResult:
    experiment, pilot = scales.experiment, scales.experiment.pilot
    return schemas.ScenarioResult(
        truth=scenario.truth,
        guess=scenario.guess,
        sigma=scenario.sigma,
        stage1=[schemas.PilotArm(dose=dose, n=int(n)) for dose, n in zip(pilot.dose[:, 0], pilot.n[:, 0], strict=True)],
        stage2_n=experiment.space.n,
        prior=parts.prior(scales.estimands.curve, next((rule.prior for rule in experiment.rules if rule.prior), None)),
        rules={rule.name: _RuleSummary(request, scales, tally, rule.name).result() for rule in experiment.rules},
    )


def _figure(found: figures.Figure) -> Figure:
    return Figure(value=parts.number(found.value), se=parts.number(found.se))


def _means(sums: Floats) -> list[Figure]:
    return list(map(_figure, figures.means(sums)))


def _quantiles(sketch: Sketch, row: int, replicates: float, unscale: Callable[[Floats], Floats]) -> Figures:
    return {share: _figure(each) for share, each in figures.quantiles(sketch, row, replicates, unscale).items()}


@dataclass(frozen=True)
class _RuleSummary:
    request: SimulationRequest
    scales: Scales
    tally: Tally
    rule: str

    def _sums(self, name: str) -> Floats:
        return self.tally.sums[f"{self.rule}/{name}"]

    def result(self) -> schemas.RuleResult:
        curve, count = self.scales.estimands.curve, len(self.scales.truth)
        own = {name: row for row, name in enumerate(curve.parameters)}
        logs = [f"log_{curve.parameters[j]}" for j in curve.logged]
        rows = own | {name: row for row, name in enumerate(logs, count)}
        squared = {"total": -1} | rows
        mse = _means(self._sums("squares"))
        efficiency = list(
            map(_figure, figures.ratios(self._sums("squares" if self.rule == BENCHMARK.name else "against_fixed")))
        )
        bias, heavy = _means(self._sums("errors")), figures.heavy_tailed(self._sums("squares"))
        coverage = {each.name: self._coverage(each.name) for each in self.scales.experiment.methods}
        estimated = self._sums("errors")[:, COUNT].astype(int)
        targets = {}
        for row, target in enumerate(self.request.targets, curve.size):
            truth = parts.number(self.scales.truth[row, 0])
            targets[f"targets[{row - curve.size}]"] = (
                row,
                schemas.TargetFigures(
                    **target.model_dump(),
                    truth=truth,
                    missing=self.request.replicates - estimated[row],
                    mse=NO_FIGURE if truth is None else mse[row],
                    efficiency=NO_FIGURE if truth is None else efficiency[row],
                    bias=NO_FIGURE if truth is None else bias[row],
                    quantiles=self._quantiles(row),
                    coverage={method: each[row] for method, each in coverage.items()},
                ),
            )
        watched = squared | {name: row for name, (row, each) in targets.items() if each.truth is not None}
        return schemas.RuleResult(
            mse={name: mse[row] for name, row in squared.items()},
            efficiency={name: efficiency[row] for name, row in squared.items()},
            bias={name: bias[row] for name, row in rows.items()},
            pilot_bias=dict(zip(rows, _means(self.tally.sums["pilot/errors"]), strict=True)),
            pilot_at_bound=_means(self.tally.sums["pilot/at_bound"])[0],
            final_at_bound=_means(self._sums("at_bound"))[0],
            failed=self.request.replicates - estimated[0],
            fell_back=int(self._sums("fell_back")[0, A]),
            unreliable=[name for name, row in watched.items() if heavy[row]],
            quantiles={name: self._quantiles(row) for name, row in own.items()},
            coverage={method: dict(zip(own, each, strict=False)) for method, each in coverage.items()},
            targets=[each for _, each in targets.values()],
            stage2_doses=self._doses(),
            covariance=self._covariances(),
        )

    def _quantiles(self, row: int) -> Figures:
        sketch = self.tally.sketches[f"{self.rule}/estimates"]
        return _quantiles(sketch, row, sketch.count(row), lambda values: self.scales.estimates(row, values))

    def _coverage(self, method: str) -> list[schemas.Coverage]:
        shares, count = _means(self._sums(method)), len(self.scales.truth)
        found = []
        for row in range(count):
            exists = np.isfinite(self.scales.truth[row, 0])
            covered, below, above = shares[row::count][:3] if exists else [NO_FIGURE] * 3
            found.append(
                schemas.Coverage(
                    value=covered.value,
                    se=covered.se,
                    truth_below=below,
                    truth_above=above,
                    no_interval=shares[3 * count + row],
                    median_width=self._median_width(method, row),
                )
            )
        return found

    def _median_width(self, method: str, row: int) -> Figure:
        sketch = self.tally.sketches[f"{self.rule}/{method}"]
        return _quantiles(sketch, row, sketch.count(row), lambda values: values * self.scales.unit[row])["50"]

    def _doses(self) -> schemas.Stage2Doses:
        *shares, interior = _means(self._sums("doses"))
        sketch, replicates = self.tally.sketches[f"{self.rule}/doses"], self.request.replicates
        return schemas.Stage2Doses(
            shares=[
                schemas.DoseShare(dose=dose, share=share)
                for dose, share in zip(self.scales.named_doses, shares, strict=True)
            ],
            interior_share=interior,
            interior_quantiles=_quantiles(sketch, 0, replicates, lambda logs: self.scales.middle_dose * np.exp(logs)),
        )

    def _covariances(self) -> schemas.Covariances:
        experiment, size, information = (
            self.scales.experiment,
            self.scales.estimands.curve.size,
            self._sums("information"),
        )

        def square(entries: Floats) -> Floats:
            matrix, (rows, columns) = np.empty((size, size)), triangle(size)
            matrix[rows, columns] = matrix[columns, rows] = entries
            return matrix

        # One singular design makes the expectation of M⁻¹ infinite.
        count = np.where(information[:, COUNT] == self.request.replicates, information[:, COUNT], np.nan)
        patients = experiment.pilot.patients + experiment.space.n
        return schemas.Covariances(
            observed=parts.matrix(square(figures.covariances(self._sums("products"))) * patients),
            asymptotic=parts.matrix(experiment.sigma**2 * square(information[:, B] / count)),
            inverse_information=parts.matrix(experiment.sigma**2 * invert(square(information[:, A] / count))),
        )
