"""A finished scenario's tally as its part of the result."""

from dataclasses import dataclass

import numpy as np

from service.analyses import present
from service.schemas import simulation as schemas
from service.schemas.simulation import Figure, Figures
from service.stats.arrays import Floats
from service.stats.intervals.mixture import invert
from service.stats.sums import COUNT, A, B
from workers.simulation.figures import NO_FIGURE, covariances, heavy_tailed, means, quantiles, ratios
from workers.simulation.record import triangle
from workers.simulation.scales import Scales
from workers.simulation.tally import Tally
from workers.simulation.trials import Experiment


def summarise_case(experiment: Experiment, scales: Scales, index: int, tally: Tally) -> schemas.ScenarioResult:
    pilot = experiment.case.pilot
    scenario, posterior = experiment.study.settings[index], experiment.rules.get("posterior")
    return schemas.ScenarioResult(
        truth=scenario.truth,
        guess=scenario.guess,
        sigma=scenario.sigma,
        stage1=[schemas.PilotArm(dose=dose, n=int(n)) for dose, n in zip(pilot.dose[:, 0], pilot.n[:, 0], strict=True)],
        stage2_n=experiment.case.space.n,
        prior=present.prior(experiment.study.curve, posterior.prior if posterior else None),
        rules={name: _RuleSummary(experiment, scales, tally, name).result() for name in experiment.rules},
    )


@dataclass(frozen=True)
class _RuleSummary:
    experiment: Experiment
    scales: Scales
    tally: Tally
    rule: str

    def _sums(self, name: str) -> Floats:
        return self.tally.sums[f"{self.rule}/{name}"]

    def result(self) -> schemas.RuleResult:
        study, count = self.experiment.study, len(self.scales.truth)
        own = {name: row for row, name in enumerate(study.curve.parameters)}
        logs = [f"log_{study.curve.parameters[j]}" for j in study.curve.logged]
        rows = own | {name: row for row, name in enumerate(logs, count)}
        squared = {"total": -1} | rows
        mse = means(self._sums("squares"))
        efficiency = ratios(self._sums("squares" if self.rule == "fixed" else "against_fixed"))
        bias, heavy = means(self._sums("errors")), heavy_tailed(self._sums("squares"))
        coverage = {method: self._coverage(method) for method in study.intervals}
        estimated = self._sums("errors")[:, COUNT].astype(int)
        targets = {}
        for row, target in enumerate(study.request.targets, study.curve.size):
            truth = present.number(self.scales.truth[row, 0])
            targets[f"targets[{row - study.curve.size}]"] = (
                row,
                schemas.TargetFigures(
                    **target.model_dump(),
                    truth=truth,
                    missing=study.request.replicates - estimated[row],
                    mse=NO_FIGURE if truth is None else mse[row],
                    efficiency=NO_FIGURE if truth is None else efficiency[row],
                    bias=NO_FIGURE if truth is None else bias[row],
                    quantiles=self._quantiles(row),
                    coverage={method: each[row] for method, each in coverage.items()},
                ),
            )
        watched = squared | {name: row for name, (row, figures) in targets.items() if figures.truth is not None}
        return schemas.RuleResult(
            mse={name: mse[row] for name, row in squared.items()},
            efficiency={name: efficiency[row] for name, row in squared.items()},
            bias={name: bias[row] for name, row in rows.items()},
            pilot_bias=dict(zip(rows, means(self.tally.sums["pilot/errors"]), strict=True)),
            pilot_at_bound=means(self.tally.sums["pilot/at_bound"])[0],
            final_at_bound=means(self._sums("at_bound"))[0],
            failed=study.request.replicates - estimated[0],
            fell_back=int(self._sums("fell_back")[0, A]),
            unreliable=[name for name, row in watched.items() if heavy[row]],
            quantiles={name: self._quantiles(row) for name, row in own.items()},
            coverage={method: dict(zip(own, each, strict=False)) for method, each in coverage.items()},
            targets=[figures for _, figures in targets.values()],
            stage2_doses=self._doses(),
            covariance=self._covariances(),
        )

    def _quantiles(self, row: int) -> Figures:
        sketch = self.tally.sketches[f"{self.rule}/estimates"]
        return quantiles(sketch, row, sketch.count(row), lambda values: self.scales.estimates(row, values))

    def _coverage(self, method: str) -> list[schemas.Coverage]:
        shares, count = means(self._sums(method)), len(self.scales.truth)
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
        return quantiles(sketch, row, sketch.count(row), lambda values: values * self.scales.unit[row])["50"]

    def _doses(self) -> schemas.Stage2Doses:
        *shares, interior = means(self._sums("doses"))
        sketch, replicates = self.tally.sketches[f"{self.rule}/doses"], self.experiment.study.request.replicates
        return schemas.Stage2Doses(
            shares=[
                schemas.DoseShare(dose=dose, share=share)
                for dose, share in zip(self.scales.named_doses, shares, strict=True)
            ],
            interior_share=interior,
            interior_quantiles=quantiles(sketch, 0, replicates, lambda logs: self.scales.middle_dose * np.exp(logs)),
        )

    def _covariances(self) -> schemas.Covariances:
        case, study, information = self.experiment.case, self.experiment.study, self._sums("information")

        def square(entries: Floats) -> Floats:
            matrix, (rows, columns) = np.empty((study.curve.size,) * 2), triangle(study.curve.size)
            matrix[rows, columns] = matrix[columns, rows] = entries
            return matrix

        # One singular design makes the expectation of M⁻¹ infinite.
        count = np.where(information[:, COUNT] == study.request.replicates, information[:, COUNT], np.nan)
        patients = case.pilot.patients + case.space.n
        return schemas.Covariances(
            observed=present.matrix(square(covariances(self._sums("products"))) * patients),
            asymptotic=present.matrix(case.sigma**2 * square(information[:, B] / count)),
            inverse_information=present.matrix(case.sigma**2 * invert(square(information[:, A] / count))),
        )
