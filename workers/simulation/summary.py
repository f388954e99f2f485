"""A finished scenario's tally as its part of the result."""

import numpy as np

from service.analyses import present
from service.analyses.read_model import listing
from service.schemas.outputs import Caution
from service.schemas.simulation import Covariances, PilotArm, RuleResult, ScenarioResult
from service.stats.arrays import Floats
from service.stats.intervals.mixture import invert
from service.stats.sums import COUNT, A, B
from workers.simulation.figures import covariances, heavy_tailed, means, named, ratios
from workers.simulation.record import error_names
from workers.simulation.tally import Tally
from workers.simulation.trials import Experiment


def summarise_case(experiment: Experiment, index: int, tally: Tally) -> tuple[ScenarioResult, list[Caution]]:
    request, pilot = experiment.study.request, experiment.case.pilot
    scenario = request.scenarios[index]
    result = ScenarioResult(
        truth=scenario.truth,
        guess=request.plan.guess | scenario.guess,
        sigma=scenario.sigma,
        stage1=[PilotArm(dose=dose, n=int(n)) for dose, n in zip(pilot.dose[:, 0], pilot.n[:, 0], strict=True)],
        rules={name: _rule_result(experiment, tally, name) for name in experiment.study.rules},
    )
    return result, _cautions(f"scenarios[{index}]", result)


def _rule_result(experiment: Experiment, tally: Tally, rule: str) -> RuleResult:
    names, sums = error_names(experiment.study.curve), tally.sums
    squared = [*names, "total"]
    heavy = heavy_tailed(sums[f"{rule}/squares"])
    return RuleResult(
        mse=named(squared, means(sums[f"{rule}/squares"])),
        efficiency=named(squared, ratios(sums[f"{rule}/against_fixed"])),
        bias=named(names, means(sums[f"{rule}/errors"])),
        pilot_bias=named(names, means(sums["pilot/errors"])),
        pilot_at_bound=means(sums["pilot/at_bound"])[0],
        final_at_bound=means(sums[f"{rule}/at_bound"])[0],
        failed=experiment.study.request.replicates - int(sums[f"{rule}/errors"][0, COUNT]),
        unreliable=[name for name, flagged in zip(squared, heavy, strict=True) if flagged],
        covariance=_covariances(experiment, sums[f"{rule}/products"], sums[f"{rule}/information"]),
    )


def _covariances(experiment: Experiment, products: Floats, information: Floats) -> Covariances:
    case, size = experiment.case, experiment.study.curve.size

    def square(triangle: Floats) -> Floats:
        matrix, (rows, columns) = np.empty((size, size)), np.triu_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = triangle
        return matrix

    # One singular design makes the expectation of M⁻¹ infinite.
    count = np.where(information[:, COUNT] == experiment.study.request.replicates, information[:, COUNT], np.nan)
    return Covariances(
        observed=present.matrix(square(covariances(products)) * (case.pilot.patients + case.space.n)),
        asymptotic=present.matrix(case.sigma**2 * square(information[:, B] / count)),
        inverse_information=present.matrix(case.sigma**2 * invert(square(information[:, A] / count))),
    )


def _cautions(place: str, result: ScenarioResult) -> list[Caution]:
    found, rules = [], result.rules.items()
    if heavy := [f"{listing(rule.unreliable)} under `{name}`" for name, rule in rules if rule.unreliable]:
        found.append(
            Caution(
                code="heavy_tails",
                message=f"In {place} a few extreme replicates rule the MSE of {'; '.join(heavy)}. Those figures, the "
                "efficiencies made from them, and their standard errors are unreliable. Judge by the `log_` "
                "figures, tighten the bounds, or run more replicates.",
            )
        )
    if failed := [f"{rule.failed:,} under `{name}`" for name, rule in rules if rule.failed]:
        found.append(
            Caution(
                code="fits_failed",
                message=f"In {place} some replicates gave no finite estimate: {', '.join(failed)}. They are in no "
                "figure, so the figures may flatter. Tighten the bounds.",
            )
        )
    if singular := [name for name, rule in rules if rule.covariance.asymptotic is None]:
        found.append(
            Caution(
                code="singular_information",
                message=f"In {place} the designs of {listing(singular)} cannot always tell the parameters apart at "
                "the truth, as when the true curve is flat. The theoretical covariances are null, and the errors "
                "of such parameters reflect the bounds more than the design.",
            )
        )
    return found
