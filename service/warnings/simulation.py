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
from service.stats.fitting.averaging import fit_curves
from service.stats.rules import BENCHMARK
from service.stats.simulation.trials import Experiment
from service.warnings.catalogue import Code
from service.warnings.design import about_guess
from service.warnings.endpoint import about_rates
from service.warnings.fit import about_mirror
from service.warnings.shape import about_left_out
from service.warnings.testing import about_future_stage


def about_study(study: Study) -> Iterator[ResultWarning]:
    yield from about_left_out(study.candidates, study.curves, "the trials are analysed")
    yield from about_left_out(study.curves, study.designed, "the patients are allocated")
    if not study.given_pilot:
        yield from about_rates(study.request)
    if study.candidates.averaged:
        by_message: dict[str, ResultWarning] = {}
        for case in {each.design.guess: each for each in study.cases}.values():
            by_message |= {each.message: each for each in about_guess(study.guessed(case), dict(case.design.guess))}
        yield from by_message.values()


def about_experiment(experiment: Experiment, index: int) -> Iterator[ResultWarning]:
    protocol = experiment.benchmark
    place = f"scenarios[{index}]"
    if protocol.test:
        # Its doses and numbers decide whether it can be tested, however the arms are weighted.
        plain = (
            replace(protocol.test, endpoint=experiment.scenario.endpoint) if protocol.endpoint.weighs_by_arm else None
        )
        yield from about_future_stage((plain or protocol.test).apply(experiment.first_stage), f"stage 1 of {place}")
    if any(each.needs_adaptation for each in protocol.methods) and not protocol.adaptation(experiment.pending):
        yield Code.MIXTURE_UNAVAILABLE(
            f"In {place} no trial has a mixture interval. Its theorem needs two stages, normal errors of one variance "
            "and, with `stage_effect`, a stage 2 that can fit the curve by itself. Ask for `profile` instead."
        )
    # Only a formula can have two sets of labels for one curve. Fitting the true curve itself shows them.
    truth = experiment.scenario.curve
    if truth and experiment.model_is_true and truth.curve.family.name == "formula":
        design = unobserved(np.linspace(experiment.doses.low, experiment.doses.high, 40), np.ones(40))
        exact = replace(design, mean=experiment.scenario.predictor(design.dose))
        fitted = fit_curves(CurveSet.of(truth.curve.plain), exact, Normal(experiment.scenario.sigma)).estimate
        yield from about_mirror(fitted, f"The truth of {place}")


def _cure_for_failures(experiment: Experiment) -> str:
    protocol = experiment.benchmark
    if protocol.endpoint.weighs_by_arm:
        return "`by_arm` needs two responses on every dose that is given. Give each a `min` in `plan.shares`."
    if protocol.stage_effect:
        return "`stage_effect` needs a dose that both stages have. Give dose 0 a `min` in `plan.shares`."
    return "Tighten the bounds."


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
            f"figure on the estimates, so those may flatter. {_cure_for_failures(experiment)}"
        )
    shares = {name: rule.untestable.value for name, rule in rules if rule.untestable and rule.untestable.value}
    if untestable := [f"{share:.2%} under `{name}`" for name, share in shares.items()]:
        yield Code.NOT_TESTABLE(
            f"In {place} {'stage 2' if experiment.n2 else 'the design'} gave no p-value in some trials, "
            "which therefore showed no effect: "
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
    targets = result.rules[BENCHMARK.name].targets
    unreached = ", ".join(f"targets[{row}]" for row, each in enumerate(targets) if each.truth is None)
    if unreached and result.arms:
        yield Code.TARGET_NOT_REACHED(
            f"In {place} the truth is given arm by arm, and says nothing of other doses. So {unreached} has no true "
            "value: MSE, bias and coverage are null. Ask for the `effect` at a dose that has an arm, or give a curve."
        )
    elif unreached:
        yield Code.TARGET_NOT_REACHED(
            f"In {place} the true curve does not reach {unreached} within the dose range, so "
            "there is no truth to compare with: MSE, bias and coverage are null. `missing` says how often a "
            "trial rightly found no dose."
        )
