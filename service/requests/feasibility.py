"""Whether workers could run a study: its sizes, and the work that it asks for."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_patients
from service.requests.designs import DesignedStudy
from service.requests.plan import check_allocatable, check_repeatable, designable
from service.requests.scenarios import Case
from service.requests.study import Study
from service.requests.testing import read_test
from service.schemas.numbers import MOST_CORRELATED_DOSES, MOST_TRIALS
from service.stats.curves.candidates import CurveSet
from service.stats.simulation.scenario import Scenario
from service.stats.simulation.trials import Experiment

# In estimated seconds of one core.
_SLOWEST_REPLICATE = 1.0
_LONGEST_JOB = 100 * 3600
_MOST_PILOTS_ALLOCATED = 16


class Work(NamedTuple):
    """In estimated seconds a replicate."""

    slowest: float  # of any scenario
    mean: float
    batch_size: int  # the replicates that are best run at a time


@np.errstate(all="ignore")
def check_study(study: Study) -> Work:
    """Refuse what a worker could not run."""
    _check_trials(study, nested={})
    _check_trials(study, _nested_draws(study))
    # Allocating a pilot can take a second, so the work is judged on one or two cases before the others are prepared.
    groups = _by_waiting(study)
    judged = [max(alike, key=lambda case: case.design.n1) for alike in groups]
    _check_scenarios(study, judged)
    _check_pilot_sizes(study)
    experiments = [study.experiment(case) for case in judged]
    if study.plan.n:
        _check_stage2_sizes(study, experiments[0])
    seconds = [each.seconds for each in experiments]
    mean = float(np.average(seconds, weights=[len(alike) for alike in groups]))
    _check_work(study, slowest_seconds=max(seconds), mean_seconds=mean)

    _check_scenarios(study, study.cases)
    prepared = {id(case): experiment for case, experiment in zip(judged, experiments, strict=True)}
    for case, *_ in _kinds_of_case(study):
        experiment = prepared.get(id(case)) or study.experiment(case)
        _check_adjustable(experiment, case)
        seconds.append(experiment.seconds)
    return Work(slowest=max(seconds), mean=mean, batch_size=experiments[0].batch_size)


def check_comparison(designs: Sequence[DesignedStudy]) -> Work:
    """The same for designs that run side by side. Their number is judged first, since each takes a while to check."""
    first = designs[0].study
    trials = first.request.replicates * len(first.cases) * len(designs)
    _check_compared_trials(trials, MOST_TRIALS, first, len(designs))
    works = []
    for design in designs:
        with design.as_stated():
            works.append(check_study(design.study))
        mean_seconds = float(np.mean([each.mean for each in works]))
        _check_compared_trials(trials, int(float(f"{_LONGEST_JOB / mean_seconds:.1g}")), first, len(designs))
    total = Work(*np.sum(works, axis=0))._replace(batch_size=min(each.batch_size for each in works))
    if total.slowest > _SLOWEST_REPLICATE:
        raise LimitExceededError(
            "/designs",
            f"One replicate of all {len(designs)} designs would take about {total.slowest:.2g} s, and the limit is "
            f"{_SLOWEST_REPLICATE:g} s. Ask for fewer designs, intervals or targets.",
        )
    return total


def _check_compared_trials(trials: int, most: int, study: Study, designs: int) -> None:
    if trials > most:
        scenarios = len(study.cases)
        raise LimitExceededError(
            "/replicates",
            f"With these designs the limit is {most:,} simulated trials a job, and {designs} designs times "
            f"{scenarios:,} scenarios times {study.request.replicates:,} replicates make {trials:,}. Cut the "
            f"replicates to {most // (designs * scenarios):,}, or drop some sizes, pilot shares or scenarios.",
        )


def _waits(case: Case) -> bool:
    """Whether patients are pending at the interim."""
    return case.conduct is not None and case.conduct.pending(case.design.n2) > 0


def _by_waiting(study: Study) -> list[list[Case]]:
    groups: dict[bool, list[Case]] = {}
    for case in study.cases:
        groups.setdefault(_waits(case), []).append(case)
    return list(groups.values())


def _kinds_of_case(study: Study) -> list[list[Case]]:
    """Cases whose replicates cost alike, so that one of each is prepared and a submission stays quick.

    The cost depends on the pilot's arms and on whether patients are pending. The guess and n₁ allocate the pilot, but
    move its number of arms little, so where they take many values only the order of magnitude of n₁ is kept.
    """
    many_pilots = len({(each.design.guess, each.design.n1) for each in study.cases}) > _MOST_PILOTS_ALLOCATED
    kinds: dict[Hashable, list[Case]] = {}
    for case in study.cases:
        design = case.design
        pilot = design.n1.bit_length() if many_pilots else (design.guess, design.n1)
        kinds.setdefault((None if study.given_pilot else pilot, _waits(case)), []).append(case)
    return list(kinds.values())


def _check_scenarios(study: Study, cases: list[Case]) -> None:
    checked_guesses = set()
    for case in cases:
        scenario = study.scenario(case)
        endpoint = study.endpoint(scenario)
        if case.design.guess not in checked_guesses:
            read_test(study.request, study.guessed(case), study.planned_span, endpoint)
            checked_guesses.add(case.design.guess)
        for rule in study.rules:
            if rule.needs_truth:
                _check_truth_has_design(study, case, scenario, rule.name)


def _check_truth_has_design(study: Study, case: Case, scenario: Scenario, rule: str) -> None:
    truth = scenario.curve
    if truth is None:
        form = "arms" if case.truth.arms else "drugs"
        raise InvalidInputError(
            case.pointers[form],
            f"The `{rule}` rule designs for one true curve, and {form} are no curve. Leave the rule out, or give the "
            "scenario a `curve` and its `truth`.",
        )
    if case.truth.curve is None or truth.is_flat(study.space.nodes(48)):
        return
    space = replace(study.space, n=case.design.n2)
    try:
        check_allocatable(designable(CurveSet.of(truth.curve), space), space, case.pointers["n2"])
    except InvalidInputError:
        raise InvalidInputError(
            case.pointers["curve"],
            f"The plan has too few doses or patients to fit this curve, so the `{rule}` rule has no "
            "design for it. Leave the rule out, or hold some of its parameters with `curve.fixed`.",
        ) from None


def _check_pilot_sizes(study: Study) -> None:
    given = study.given_pilot
    estimates_sigma = study.request.endpoint != "binary" and not study.request.sigma_known
    for n1, case in {each.design.n1: each for each in reversed(study.cases)}.items():
        pointer = case.pointers["n1"]
        check_patients(n1, pointer)
        if given is None:
            check_allocatable(study.designed, study.pilot_space(case), pointer)
        elif n1 < len(given.dose):
            raise InvalidInputError(pointer, f"The pilot has {len(given.dose)} doses. Give it a patient for each.")
        for rule in study.rules:
            if rule.without_sigma and estimates_sigma and n1 <= study.designed.largest.size:
                raise InvalidInputError(
                    pointer,
                    f"The `{rule.name}` rule needs σ, and this pilot cannot estimate it. Enlarge it, or set "
                    "`sigma_known`.",
                )


def _check_stage2_sizes(study: Study, first: Experiment) -> None:
    treated = first.first_stage if study.plan.include_stage1 else None
    for n2, case in {each.design.n2: each for each in reversed(study.cases)}.items():
        pointer = case.pointers["n2"]
        check_patients(n2, pointer)
        check_allocatable(study.designed, replace(study.space, n=n2, treated=treated), pointer)
        if any(rule.repeats_pilot for rule in study.rules):
            check_repeatable(first.first_stage, n2, pointer)


def _check_adjustable(experiment: Experiment, case: Case) -> None:
    """What `/final` would refuse of every such trial."""
    protocol = experiment.benchmark
    pilot = experiment.first_stage
    by_arm = protocol.endpoint.weighs_by_arm
    if (by_arm or protocol.stage_effect) and len(pilot.dose) > MOST_CORRELATED_DOSES:
        raise LimitExceededError(
            "/stage1/arms",
            f"With `stage_effect` or `by_arm` the limit is {MOST_CORRELATED_DOSES} distinct doses. List fewer.",
        )
    if protocol.bayes and protocol.endpoint.sigma is None and protocol.endpoint.has_sigma and pilot.n.max() < 2:
        raise InvalidInputError(
            case.pointers["n1"],
            "The Bayesian curve needs the spread within arms, and each has one patient. Give more, or set "
            "`sigma_known`.",
        )
    if by_arm and pilot.n.min() < 2:
        raise InvalidInputError(
            case.pointers["n1"],
            f"`by_arm` weights each arm by its own variance, and dose {pilot.dose[pilot.n.argmin(), 0]:g} has one "
            "patient in stage 1. Give every arm two or more, or remove `variance`.",
        )


def _check_trials(study: Study, nested: dict[str, int]) -> None:
    """`nested` has the trials that each interval method simulates within a replicate."""
    each = 1 + sum(nested.values())
    if study.request.replicates * len(study.cases) * each <= MOST_TRIALS:
        return
    counted = "replicates times scenarios"
    if each > 1:
        whose = " and ".join(f"the {name}'s" for name, count in nested.items() if count)
        counted += f", times {each:,} for {whose} nested draws under the rules"
    raise LimitExceededError(
        "/replicates", f"The limit is {MOST_TRIALS:,} simulated trials a job: {counted}. Ask for fewer."
    )


def _nested_draws(study: Study) -> dict[str, int]:
    return {method.name: sum(map(method.nested_draws, study.rules)) for method in study.methods}


def _check_work(study: Study, *, slowest_seconds: float, mean_seconds: float) -> None:
    nested = _nested_draws(study)
    if slowest_seconds > _SLOWEST_REPLICATE:
        raise LimitExceededError(
            f"/{max(nested, key=nested.__getitem__)}_draws" if any(nested.values()) else "/intervals",
            f"One replicate would take about {slowest_seconds:.2g} s, and the limit is {_SLOWEST_REPLICATE:g} s. "
            "Ask for fewer draws, rules, intervals or targets.",
        )
    most = int(float(f"{_LONGEST_JOB / mean_seconds:.1g}"))
    if study.request.replicates * len(study.cases) > most:
        raise LimitExceededError(
            "/replicates",
            f"With these curves, rules and intervals the limit is {most:,} simulated trials a job: "
            "replicates times scenarios. Ask for fewer.",
        )
