"""A finished tally's figures on the curves that are fitted by likelihood, under one rule."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from service.responses import parts
from service.responses.tallied import Tallied, figure, means, quantiles
from service.schemas import simulation as schemas
from service.schemas.inputs import Target
from service.schemas.simulation import NO_FIGURE, Figure, Figures
from service.stats.arrays import Floats
from service.stats.fitting.information import invert
from service.stats.rules import BENCHMARK
from service.stats.simulation import figures
from service.stats.simulation.record import CURVE, TOTAL, triangle
from service.stats.simulation.sums import COUNT, A, B

_WITHOUT_CURVES = {
    "mse": {},
    "efficiency": {},
    "bias": {},
    "pilot_bias": {},
    "failed": 0,
    "unreliable": [],
    "quantiles": {},
    "coverage": {},
    "targets": [],
    "covariance": schemas.Covariances(observed=None, asymptotic=None, inverse_information=None),
}


@dataclass(frozen=True)
class EstimateFigures(Tallied):
    def fields(self) -> dict[str, Any]:
        """Those of a `RuleResult`."""
        estimands = self.scales.estimands
        if not estimands.curves:
            return dict(_WITHOUT_CURVES)
        efficiency_rows = {"curve": CURVE} | self._squared_rows if self._has_benchmark else {}
        return {
            "curve_error": self._mse[CURVE],
            "selected": self._selected(),
            "mse": {name: self._mse[row] for name, row in self._squared_rows.items()},
            "efficiency": {name: self._efficiency[row] for name, row in efficiency_rows.items()},
            "bias": {name: self._bias[row] for name, row in self._error_rows(len(self.scales.truth)).items()},
            "pilot_bias": self._pilot_bias(),
            "failed": self.completed - int(self.sums("outcomes/final_at_bound")[0, COUNT]),
            "unreliable": self._unreliable(),
            "quantiles": {name: self._quantiles(row) for name, row in self._parameter_rows.items()},
            "coverage": {
                method: {name: by_row[row] for name, row in self._parameter_rows.items()}
                for method, by_row in self._coverages.items()
            },
            "targets": [
                self._target(row, target) for row, target in enumerate(self.request.targets, len(estimands.parameters))
            ],
            "covariance": self._covariances(),
        }

    @property
    def _has_benchmark(self) -> bool:
        """A compared design runs under its own rule alone."""
        return not self.prefix

    def _has_truth(self, row: int) -> bool:
        is_target = row >= len(self.scales.estimands.parameters)
        return math.isfinite(self.scales.truth[row, 0]) or (is_target and self.scales.experiment.scenario.varies)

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
        return means(self.sums("squares"))

    @cached_property
    def _efficiency(self) -> list[Figure]:
        name = "squares" if self.rule == BENCHMARK.name else "against_fixed"
        return list(map(figure, figures.ratios(self.sums(name))))

    @cached_property
    def _bias(self) -> list[Figure]:
        return means(self.sums("errors"))

    def _pilot_bias(self) -> Figures:
        if (sums := self.tally.sums.get(f"{self.prefix}pilot/errors")) is None:
            return {}
        bias = means(sums)
        return {name: bias[row] for name, row in self._error_rows(len(self.scales.estimands.parameters)).items()}

    def _selected(self) -> Figures | None:
        curves = self.scales.estimands.curves
        if not curves.averaged:
            return None
        return dict(zip(map(curves.label, curves.curves), means(self.sums("selected")), strict=True))

    def _unreliable(self) -> list[str]:
        first_target = len(self.scales.estimands.parameters)
        target_rows = {
            f"targets[{row - first_target}]": row
            for row in range(first_target, len(self.scales.truth))
            if self._has_truth(row)
        }
        heavy = figures.heavy_tailed(self.sums("squares"))
        return [name for name, row in (self._squared_rows | target_rows).items() if heavy[row]]

    def _target(self, row: int, target: Target) -> schemas.TargetFigures:
        has_truth = self._has_truth(row)
        return schemas.TargetFigures(
            **target.model_dump(),
            truth=parts.number(self.scales.truth[row, 0]),
            missing=self.completed - int(self.sums("errors")[row, COUNT]),
            mse=self._mse[row] if has_truth else NO_FIGURE,
            efficiency=self._efficiency[row] if has_truth and self._has_benchmark else NO_FIGURE,
            bias=self._bias[row] if has_truth else NO_FIGURE,
            quantiles=self._quantiles(row),
            coverage={method: by_row[row] for method, by_row in self._coverages.items()},
        )

    def _quantiles(self, row: int) -> Figures:
        sketch = self.sketch("estimates")
        return quantiles(sketch, row, sketch.count(row), lambda values: self.scales.estimates(row, values))

    @cached_property
    def _coverages(self) -> dict[str, list[schemas.Coverage]]:
        """By method, then by estimand."""
        return {each.name: self._coverage(each.name) for each in self.scales.experiment.benchmark.methods}

    def _coverage(self, method: str) -> list[schemas.Coverage]:
        shares = means(self.sums(method))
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
        sketch = self.sketch(method)
        return quantiles(sketch, row, sketch.count(row), lambda values: values * self.scales.unit[row])["50"]

    def _covariances(self) -> schemas.Covariances:
        experiment = self.scales.experiment
        size = len(self.scales.estimands.parameters)

        def symmetric(entries: Floats) -> Floats:
            matrix = np.empty((size, size))
            rows, columns = triangle(size)
            matrix[rows, columns] = matrix[columns, rows] = entries
            return matrix

        patients = experiment.first_stage.patients + experiment.n2
        observed = parts.matrix(symmetric(figures.covariances(self.sums("products"))) * patients) if size else None
        if not experiment.model_is_true:
            return schemas.Covariances(observed=observed, asymptotic=None, inverse_information=None)
        information = self.sums("information")
        # One singular design makes the expectation of M⁻¹ infinite.
        count = np.where(information[:, COUNT] == self.request.replicates, information[:, COUNT], np.nan)
        variance = experiment.scenario.sigma**2
        return schemas.Covariances(
            observed=observed,
            asymptotic=parts.matrix(variance * symmetric(information[:, B] / count)),
            inverse_information=parts.matrix(variance * invert(symmetric(information[:, A] / count))),
        )
