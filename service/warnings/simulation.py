"""Warnings about a scenario's figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from service.requests.designs import DesignedStudy
from service.requests.names import listing
from service.requests.study import Study
from service.schemas.outputs import ResultWarning
from service.schemas.simulation import RuleResult, ScenarioResult
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.arms import unobserved
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import fit_curves
from service.stats.simulation.trials import Experiment
from service.warnings.bayes import about_unseen_top
from service.warnings.catalogue import Code
from service.warnings.design import about_assumed_curve, about_guess
from service.warnings.endpoint import about_rates
from service.warnings.fit import about_mirror
from service.warnings.shape import about_left_out
from service.warnings.testing import about_future_stage


def about_study(study: Study) -> Iterator[ResultWarning]:
    yield from about_left_out(study.candidates, study.curves, "the trials are analysed")
    yield from about_left_out(study.curves, study.designed, "the patients are allocated")
    if not study.given_pilot:
        yield from about_rates(study.request)
    yield from about_assumed_curve(study.request, study.designed)
    if study.for_rules.model is None:
        by_message: dict[str, ResultWarning] = {}
        for case in {each.design.guess: each for each in study.cases}.values():
            by_message |= {each.message: each for each in about_guess(study.guessed(case), dict(case.design.guess))}
        yield from by_message.values()


def about_comparison(designs: Sequence[DesignedStudy], scenarios: Sequence[ScenarioResult]) -> Iterator[ResultWarning]:
    by_listing = {design.listed: design for design in designs}
    by_message = {each.message: each for design in by_listing.values() for each in about_study(design.study)}
    yield from by_message.values()
    aims = set()
    for design, result in zip(designs, scenarios[0].designs or (), strict=True):
        if (stated := design.study.request.decision) and result.decision:
            aims.add((stated.effect, stated.dose, tuple(each.dose for each in result.decision.chosen)))
    if len(aims) > 1:
        yield Code.RIGHT_DOSES_DIFFER(
            "The designs do not choose among the same doses, or not for the same effect, and the right one is easier "
            "to hit among fewer. So their `right_dose` and `within_one` cannot be compared. Give one `decision` with "
            "its `doses`, and each plan the top one of them."
        )


def about_scenario(index: int, experiment: Experiment, result: ScenarioResult) -> Iterator[ResultWarning]:
    yield from _about_rules(experiment, f"scenarios[{index}]", result.rules)
    yield from _about_targets(f"scenarios[{index}]", result, next(iter(result.rules.values())))


def about_designs_in(
    index: int, designs: Sequence[DesignedStudy], experiments: Sequence[Experiment], result: ScenarioResult
) -> Iterator[ResultWarning]:
    """Of one scenario. A warning is given for the first size of a design that has it."""
    results = result.designs or []
    seen = set()
    for design, experiment, own in zip(designs, experiments, results, strict=True):
        place = f"designs[{design.index}] in scenarios[{index}]"
        for warning in _about_rules(experiment, place, dict.fromkeys(experiment.protocols, own)):
            if (design.listed, warning.code) not in seen:
                seen.add((design.listed, warning.code))
                yield warning
    yield from _about_targets(f"scenarios[{index}]", result, results[0])


def _about_rules(experiment: Experiment, place: str, rules: Mapping[str, RuleResult]) -> Iterator[ResultWarning]:
    yield from _about_experiment(experiment, place)
    yield from _about_estimates(experiment, place, rules)
    yield from _about_designs(experiment, place, rules)


def _about_experiment(experiment: Experiment, place: str) -> Iterator[ResultWarning]:
    """What is known of a scenario before any trial is run."""
    protocol = experiment.benchmark
    if test := protocol.test:
        if protocol.endpoint.weighs_by_arm:
            # Its doses and numbers decide whether it can be tested, however the arms are weighted.
            test = replace(test, endpoint=experiment.scenario.endpoint)
        stage = f"stage 1 of {place}" if experiment.n2 else f"the trial of {place}"
        yield from about_future_stage(test.apply(experiment.first_stage), stage)
    if any(each.needs_adaptation for each in protocol.methods) and not protocol.adaptation(experiment.pending):
        yield Code.MIXTURE_UNAVAILABLE(
            f"In {place} no trial has a mixture interval. Its theorem needs two stages, normal errors of one variance "
            "and, with `stage_effect`, a stage 2 that can fit the curve by itself. Ask for `profile` instead."
        )
    if protocol.bayes:
        yield from about_unseen_top(protocol.bayes, [experiment.first_stage], f" in stage 1 of {place}")
    yield from _about_labels(experiment, place)


def _about_labels(experiment: Experiment, place: str) -> Iterator[ResultWarning]:
    """Only a formula can have two sets of labels for one curve. Fitting the true curve itself shows them."""
    truth = experiment.scenario.curve
    if truth and experiment.model_is_true and truth.curve.family.name == "formula":
        design = unobserved(np.linspace(experiment.doses.low, experiment.doses.high, 40), np.ones(40))
        exact = replace(design, mean=experiment.scenario.predictor(design.dose))
        fitted = fit_curves(CurveSet.of(truth.curve.plain), exact, Normal(experiment.scenario.sigma)).estimate
        yield from about_mirror(fitted, f"The truth of {place}")


def _by_rule(experiment: Experiment, findings: Mapping[str, str]) -> str:
    """A trial of one stage has no rule to name."""
    return "; ".join(f"{finding} under `{rule}`" if experiment.n2 else finding for rule, finding in findings.items())


def _about_estimates(experiment: Experiment, place: str, by_rule: Mapping[str, RuleResult]) -> Iterator[ResultWarning]:
    rules = by_rule.items()
    if heavy := {name: listing(rule.unreliable) for name, rule in rules if rule.unreliable}:
        yield Code.HEAVY_TAILS(
            f"In {place} a few outlying replicates dominate the MSE of {_by_rule(experiment, heavy)}. Those figures, "
            "any that are made from them, and their standard errors are unreliable. Judge by the quantiles, "
            "or by a `log_` figure that is not named here, or run more replicates."
        )
    if failed := {name: f"{rule.failed:,}" for name, rule in rules if rule.failed}:
        yield Code.FITS_FAILED(
            f"In {place} some replicates gave no finite estimate: {_by_rule(experiment, failed)}. They are in no "
            f"figure on the estimates, so those may flatter. {_cure_for_failures(experiment)}"
        )


def _cure_for_failures(experiment: Experiment) -> str:
    protocol = experiment.benchmark
    if protocol.endpoint.weighs_by_arm:
        cure = "Give each a `min` in `plan.shares`." if experiment.n2 else "Give the smallest arms more patients."
        return f"`by_arm` needs two responses on every dose that is given. {cure}"
    if protocol.stage_effect:
        return "`stage_effect` needs a dose that both stages have. Give dose 0 a `min` in `plan.shares`."
    return "Tighten the bounds."


def _about_designs(experiment: Experiment, place: str, by_rule: Mapping[str, RuleResult]) -> Iterator[ResultWarning]:
    rules = by_rule.items()
    shares = {name: rule.untestable.value for name, rule in rules if rule.untestable}
    if untestable := {name: f"{share:.2%}" for name, share in shares.items() if share}:
        if experiment.n2:
            stage = "stage 2"
            cure = "Keep dose 0 and the top dose in with a `min` in `plan.shares`."
        else:
            stage = "the design"
            cure = "Give the smallest arms more patients."
        yield Code.NOT_TESTABLE(
            f"In {place} {stage} gave no p-value in some trials, which therefore showed no effect: "
            f"{_by_rule(experiment, untestable)}. {cure}"
        )
    if fell_back := {name: f"{rule.fell_back:,}" for name, rule in rules if rule.fell_back}:
        yield Code.CRITERION_FELL_BACK(
            f"In {place} the target had no design in some replicates, so stage 2 was D-optimal instead: "
            f"{_by_rule(experiment, fell_back)}. A real trial would do the same, so they are in every figure."
        )
    singular = [name for name, rule in rules if rule.covariance.asymptotic is None]
    if singular and experiment.model_is_true:
        designs = f"the designs of {listing(singular)}" if experiment.n2 else "the design"
        yield Code.SINGULAR_INFORMATION(
            f"In {place} {designs} cannot always tell the parameters apart at the truth, as when the true curve is "
            "flat. The theoretical covariances are null, and the errors of such parameters reflect the bounds more "
            "than the design."
        )


def _about_targets(place: str, result: ScenarioResult, rule: RuleResult) -> Iterator[ResultWarning]:
    targets = [] if result.drugs else rule.targets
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
