"""A finished scenario's tally as its part of the result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.requests.scenarios import Setting
from service.responses import parts
from service.schemas import simulation as schemas
from service.schemas.inputs import Target
from service.schemas.simulation import NO_FIGURE, Figure, Figures, SimulationRequest
from service.stats.arrays import Floats
from service.stats.curves.scaling import largest_effect
from service.stats.fitting.information import invert
from service.stats.rules import BENCHMARK
from service.stats.simulation import figures
from service.stats.simulation.record import CURVE, TOTAL, triangle
from service.stats.simulation.scales import Scales
from service.stats.simulation.sketch import Sketch
from service.stats.simulation.sums import COUNT, A, B
from service.stats.simulation.tally import Tally


def scenario_result(
    request: SimulationRequest, setting: Setting, scales: Scales, tally: Tally
) -> schemas.ScenarioResult:
    experiment, pilot = scales.experiment, scales.experiment.pilot
    scenario, (curve, theta) = setting.scenario, experiment.truth
    stretched = dict(zip(curve.parameters, theta[:, 0].tolist(), strict=True))
    has_conduct = request.conduct is not None or scenario.weeks_to_response is not None
    return schemas.ScenarioResult(
        label=scenario.label,
        curve=parts.model(curve) if scenario.curve else None,
        truth=scenario.truth if scenario.effect is None else stretched,
        largest_effect=parts.number(
            largest_effect(experiment.truth, (0, max(experiment.space.high, pilot.dose.max())))
        ),
        guess=setting.guess,
        sigma=scenario.sigma,
        stage1=[schemas.PilotArm(dose=dose, n=int(n)) for dose, n in zip(pilot.dose[:, 0], pilot.n[:, 0], strict=True)],
        stage2_n=experiment.n2,
        weeks_to_response=experiment.conduct.weeks_to_response if has_conduct else None,
        pending=experiment.n2 - experiment.placed if has_conduct else None,
        stage1_weight=parts.number(experiment.stage1_weight),
        prior=parts.prior(max(experiment.rules, key=lambda rule: rule.uses_prior), scales.estimands.curves),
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

    def _optional(self, name: str) -> list[Figure]:
        return _means(self._sums(name)) if f"{self.rule}/{name}" in self.tally.sums else []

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

    @cached_property
    def _coverages(self) -> dict[str, list[schemas.Coverage]]:
        return {each.name: self._coverage(each.name) for each in self.scales.experiment.methods}

    @property
    def _completed(self) -> int:
        return self.request.replicates - int(self._sums("stopped")[0, A])

    @staticmethod
    def _between(stopped: Figure, whole: float, cut_short: float) -> Figure | None:
        """The mean of a figure that has one value in a whole trial, and another in one that stopped."""
        if np.isnan(whole):
            return None
        saved = whole - cut_short
        return Figure(value=whole - saved * (stopped.value or 0), se=saved * (stopped.se or 0))

    def result(self) -> schemas.RuleResult:
        estimands, curves, count = self.scales.estimands, self.scales.estimands.curves, len(self.scales.truth)
        names, known = estimands.parameters, np.isfinite(self.scales.truth[:, 0])
        own = {name: row for row, name in enumerate(names) if known[row]}
        logs = {f"log_{names[j]}": k for k, j in enumerate(estimands.logged) if known[j]}
        rows = own | {name: count + k for name, k in logs.items()}
        pilot_rows = own | {name: len(names) + k for name, k in logs.items()}
        squared = ({"total": TOTAL} if 0 < len(own) == len(names) else {}) | rows
        watched = squared | {f"targets[{row - len(names)}]": row for row in range(len(names), count) if known[row]}
        heavy, pilot_bias = figures.heavy_tailed(self._sums("squares")), _means(self.tally.sums["pilot/errors"])
        reject, reject_pooled = self._optional("rejections") or (None, None)
        experiment, (stopped,) = self.scales.experiment, _means(self._sums("stopped"))
        sizes = experiment.pilot.patients, experiment.n2
        return schemas.RuleResult(
            reject=reject,
            reject_pooled=reject_pooled,
            untestable=next(iter(self._optional("untestable")), None),
            stopped=stopped,
            stopped_trials=self.request.replicates - self._completed,
            patients=self._between(stopped, *experiment.conduct.patients(*sizes)),
            weeks=self._between(stopped, *experiment.conduct.weeks(*sizes)),
            curve_error=self._mse[CURVE],
            selected=dict(zip(map(curves.label, curves.curves), self._optional("selected"), strict=False)) or None,
            mse={name: self._mse[row] for name, row in squared.items()},
            efficiency={name: self._efficiency[row] for name, row in ({"curve": CURVE} | squared).items()},
            bias={name: self._bias[row] for name, row in rows.items()},
            pilot_bias={name: pilot_bias[row] for name, row in pilot_rows.items()},
            pilot_at_bound=_means(self.tally.sums["pilot/at_bound"])[0],
            final_at_bound=_means(self._sums("at_bound"))[0],
            failed=self._completed - int(self._sums("at_bound")[0, COUNT]),
            fell_back=int(self._sums("fell_back")[0, A]),
            unreliable=[name for name, row in watched.items() if heavy[row]],
            quantiles={name: self._quantiles(row) for name, row in own.items()},
            coverage={
                method: {name: each[row] for name, row in own.items()} for method, each in self._coverages.items()
            },
            targets=[self._target(row, target) for row, target in enumerate(self.request.targets, len(names))],
            stage2_doses=self._doses(),
            covariance=self._covariances(),
        )

    def _target(self, row: int, target: Target) -> schemas.TargetFigures:
        truth = parts.number(self.scales.truth[row, 0])
        return schemas.TargetFigures(
            **target.model_dump(),
            truth=truth,
            missing=self._completed - int(self._sums("errors")[row, COUNT]),
            mse=NO_FIGURE if truth is None else self._mse[row],
            efficiency=NO_FIGURE if truth is None else self._efficiency[row],
            bias=NO_FIGURE if truth is None else self._bias[row],
            quantiles=self._quantiles(row),
            coverage={method: each[row] for method, each in self._coverages.items()},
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
        experiment, size = self.scales.experiment, len(self.scales.estimands.parameters)

        def square(entries: Floats) -> Floats:
            matrix, (rows, columns) = np.empty((size, size)), triangle(size)
            matrix[rows, columns] = matrix[columns, rows] = entries
            return matrix

        patients = experiment.pilot.patients + experiment.n2
        observed = parts.matrix(square(figures.covariances(self._sums("products"))) * patients) if size else None
        if not experiment.model_is_true:
            return schemas.Covariances(observed=observed, asymptotic=None, inverse_information=None)
        information = self._sums("information")
        # One singular design makes the expectation of M⁻¹ infinite.
        count = np.where(information[:, COUNT] == self.request.replicates, information[:, COUNT], np.nan)
        return schemas.Covariances(
            observed=observed,
            asymptotic=parts.matrix(experiment.sigma**2 * square(information[:, B] / count)),
            inverse_information=parts.matrix(experiment.sigma**2 * invert(square(information[:, A] / count))),
        )
