"""Whether workers could run a study: its sizes, and the work that it asks for."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_patients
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


@np.errstate(all="ignore")
def check_study(study: Study) -> float:
    """Refuse what a worker could not run. Returns the estimated seconds a replicate of the slowest scenario."""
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
    return max(seconds)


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
        raise InvalidInputError(
            case.pointers["arms"],
            f"The `{rule}` rule designs for the true curve, and arms are no curve. Leave the rule out, or give the "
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
