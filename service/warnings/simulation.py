"""Warnings about a scenario's figures."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from service.requests.names import listing
from service.requests.study import Study
from service.schemas.outputs import ResultWarning
from service.schemas.simulation import ScenarioResult
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.arms import unobserved
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import fit_thoroughly
from service.stats.rules import BENCHMARK
from service.stats.simulation.trials import Experiment
from service.warnings.catalogue import Code
from service.warnings.design import about_guess
from service.warnings.endpoint import about_rates
from service.warnings.fit import about_mirror
from service.warnings.shape import about_left_out
from service.warnings.testing import about_future_stage


def about_study(study: Study) -> Iterator[ResultWarning]:
    yield from about_left_out(study.listed, study.estimands.curves, "the trials are analysed")
    yield from about_left_out(study.estimands.curves, study.designed, "stage 2 is placed")
    yield from () if study.given_pilot else about_rates(study.request)
    if study.listed.averaged:
        guesses = {tuple(each.guess.items()): each for each in study.settings}.values()
        found = (about_guess(study.values(each)[1], each.guess) for each in guesses)
        yield from {each.message: each for some in found for each in some}.values()


def about_experiment(experiment: Experiment, index: int) -> Iterator[ResultWarning]:
    space = experiment.space
    if experiment.test:
        yield from about_future_stage(experiment.test.apply(experiment.pilot), f"stage 1 of scenarios[{index}]")
    # Only a formula can have two sets of labels for one curve. Fitting the true curve itself shows them.
    if experiment.model_is_true and (curve := experiment.truth.curve).family.name == "formula":
        design = unobserved(np.linspace(space.low, space.high, 40), np.ones(40))
        exact = replace(design, mean=curve.mean(design.dose, experiment.truth.theta)[0])
        fitted = fit_thoroughly(CurveSet.of(curve.plain), exact, Normal(experiment.sigma)).estimate
        yield from about_mirror(fitted, f"The truth of scenarios[{index}]")


def about_scenario(experiment: Experiment, index: int, result: ScenarioResult) -> Iterator[ResultWarning]:
    rules, place = result.rules.items(), f"scenarios[{index}]"
    if heavy := [f"{listing(rule.unreliable)} under `{name}`" for name, rule in rules if rule.unreliable]:
        yield Code.HEAVY_TAILS(
            f"In {place} a few outlying replicates dominate the MSE of {'; '.join(heavy)}. Those figures, the "
            "efficiencies made from them, and their standard errors are unreliable. Judge by the quantiles, "
            "or by a `log_` figure that is not named here, or run more replicates."
        )
    if failed := [f"{rule.failed:,} under `{name}`" for name, rule in rules if rule.failed]:
        yield Code.FITS_FAILED(
            f"In {place} some replicates gave no finite estimate: {', '.join(failed)}. They are in no "
            "figure, so the figures may flatter. Tighten the bounds."
        )
    shares = {name: rule.untestable.value for name, rule in rules if rule.untestable and rule.untestable.value}
    if untestable := [f"{share:.2%} under `{name}`" for name, share in shares.items()]:
        yield Code.NOT_TESTABLE(
            f"In {place} stage 2 gave no p-value in some trials, which therefore showed no effect: "
            f"{', '.join(untestable)}. Keep dose 0 and the top dose in with a `min` in `plan.shares`."
        )
    if fell := [f"{rule.fell_back:,} under `{name}`" for name, rule in rules if rule.fell_back]:
        yield Code.CRITERION_FELL_BACK(
            f"In {place} the target had no design in some replicates, so stage 2 was D-optimal instead: "
            f"{', '.join(fell)}. A real trial would do the same, so they are in every figure."
        )
    if singular := [name for name, rule in rules if experiment.model_is_true and rule.covariance.asymptotic is None]:
        yield Code.SINGULAR_INFORMATION(
            f"In {place} the designs of {listing(singular)} cannot always tell the parameters apart at "
            "the truth, as when the true curve is flat. The theoretical covariances are null, and the errors "
            "of such parameters reflect the bounds more than the design."
        )
    if unreached := [
        f"targets[{row}]" for row, each in enumerate(result.rules[BENCHMARK.name].targets) if each.truth is None
    ]:
        yield Code.TARGET_NOT_REACHED(
            f"In {place} the true curve does not reach {', '.join(unreached)} within the dose range, so "
            "there is no truth to compare with: MSE, bias and coverage are null. `missing` says how often a "
            "trial rightly found no dose."
        )
