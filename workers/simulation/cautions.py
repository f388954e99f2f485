"""Warnings about a scenario's figures."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from service.analyses.cautions import about_mirror
from service.analyses.names import listing
from service.schemas.outputs import Caution
from service.schemas.simulation import ScenarioResult
from service.stats.arms import unobserved
from service.stats.estimate import estimate
from workers.simulation.trials import Experiment


def about_truth(experiment: Experiment, index: int) -> Iterator[Caution]:
    """Only a formula can have two sets of labels for one curve. Fitting the true curve itself shows them."""
    curve, case = experiment.study.curve, experiment.case
    if curve.family.name == "formula":
        design = unobserved(np.linspace(case.space.low, case.space.high, 40), np.ones(40))
        exact = replace(design, mean=curve.mean(design.dose, case.truth)[0])
        yield from about_mirror(estimate(curve, exact, case.sigma), f"The truth of scenarios[{index}]")


def about_scenario(index: int, result: ScenarioResult) -> list[Caution]:
    found, rules, place = [], result.rules.items(), f"scenarios[{index}]"
    if heavy := [f"{listing(rule.unreliable)} under `{name}`" for name, rule in rules if rule.unreliable]:
        found.append(
            Caution(
                code="heavy_tails",
                message=f"In {place} a few extreme replicates rule the MSE of {'; '.join(heavy)}. Those figures, the "
                "efficiencies made from them, and their standard errors are unreliable. Judge by the quantiles, "
                "or by a `log_` figure that is not named here, or run more replicates.",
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
    if fell := [f"{rule.fell_back:,} under `{name}`" for name, rule in rules if rule.fell_back]:
        found.append(
            Caution(
                code="criterion_fell_back",
                message=f"In {place} the target had no design in some replicates, so stage 2 was D-optimal instead: "
                f"{', '.join(fell)}. A real trial would do the same, so they are in every figure.",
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
    if unreached := [f"targets[{row}]" for row, each in enumerate(result.rules["fixed"].targets) if each.truth is None]:
        found.append(
            Caution(
                code="target_not_reached",
                message=f"In {place} the true curve does not reach {', '.join(unreached)} within the dose range, so "
                "there is no truth to compare with: MSE, bias and coverage are null. `missing` says how often a "
                "trial rightly found no dose.",
            )
        )
    return found
