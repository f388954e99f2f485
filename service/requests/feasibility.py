"""Whether workers could run a study: its sizes, and the work that it asks for."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_patients
from service.requests.plan import check_placeable, check_repeatable, designable
from service.requests.scenarios import Setting
from service.requests.study import Study
from service.requests.testing import read_test
from service.schemas.numbers import MOST_TRIALS
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.normal import Normal
from service.stats.simulation.conduct import Conduct
from service.stats.simulation.trials import Experiment

# In estimated seconds of one core.
_SLOWEST_REPLICATE, _LONGEST_JOB = 1.0, 100 * 3600
_MOST_PILOTS_PLACED = 16


@np.errstate(all="ignore")
def check_study(study: Study) -> float:
    """Refuse what a worker could not run. Returns the estimated seconds a replicate of the slowest scenario."""
    _check_scenarios(study)
    _check_pilot_sizes(study)
    first = study.experiment(study.settings[0])
    _check_stage2_sizes(study, first)
    kinds = _kinds_of_scenario(study)
    experiments = [first, *(study.experiment(alike[0]) for alike in kinds[1:])]
    seconds = [each.seconds for each in experiments]
    mean = float(np.average(seconds, weights=[len(alike) for alike in kinds]))
    _check_work(study, experiments[np.argmax(seconds)], mean)
    return max(seconds)


def _kinds_of_scenario(study: Study) -> list[list[Setting]]:
    """Scenarios whose replicates cost alike, so that one of each is prepared and a submission stays quick.

    The cost depends on the pilot's arms and on whether patients are pending. The guess and n₁ place the pilot, but
    move its number of arms little, so where they take many values only the order of magnitude of n₁ is kept.
    """
    pilots = {(tuple(each.guess.items()), each.n1) for each in study.settings}
    kinds: dict[Hashable, list[Setting]] = {}
    for each in study.settings:
        pilot = (tuple(each.guess.items()), each.n1) if len(pilots) <= _MOST_PILOTS_PLACED else each.n1.bit_length()
        waits = Conduct(**each.conduct.model_dump()).pending(each.n2) > 0
        kinds.setdefault((None if study.given_pilot else pilot, waits), []).append(each)
    return list(kinds.values())


def _check_scenarios(study: Study) -> None:
    tested, needs_truth = set(), [rule.name for rule in study.rules if rule.needs_truth]
    for setting in study.settings:
        truth, guessed = study.values(setting)
        if (guess := tuple(setting.guess.items())) not in tested:
            read_test(study.request, guessed, study.span, Normal())
            tested.add(guess)
        if needs_truth and setting.scenario.curve and not truth.is_flat(study.space.nodes(48)):
            own, space = CurveSet.of(truth.curve), replace(study.space, n=setting.n2)
            try:
                check_placeable(designable(own, space), space, setting.pointers["n2"])
            except InvalidInputError:
                raise InvalidInputError(
                    setting.pointers["curve"],
                    f"The plan has too few doses or patients to fit this curve, so the `{needs_truth[0]}` rule has no "
                    "design for it. Leave the rule out, or hold some of its parameters with `curve.fixed`.",
                ) from None


def _check_pilot_sizes(study: Study) -> None:
    curves, given, request = study.designed, study.given_pilot, study.request
    for setting in {each.n1: each for each in reversed(study.settings)}.values():
        pointer = setting.pointers["n1"]
        check_patients(setting.n1, pointer)
        if given is None:
            check_placeable(curves, study.pilot_space(setting), pointer)
        elif setting.n1 < len(given.dose):
            raise InvalidInputError(pointer, f"The pilot has {len(given.dose)} doses. Give it a patient for each.")
        for rule in study.rules:
            if (
                rule.without_sigma
                and setting.scenario.sigma
                and not request.sigma_known
                and setting.n1 <= curves.largest.size
            ):
                raise InvalidInputError(
                    pointer,
                    f"The `{rule.name}` rule needs σ, and this pilot cannot estimate it. Enlarge it, or set "
                    "`sigma_known`.",
                )


def _check_stage2_sizes(study: Study, first: Experiment) -> None:
    for setting in {each.n2: each for each in reversed(study.settings)}.values():
        check_patients(setting.n2, setting.pointers["n2"])
        check_placeable(
            study.designed,
            replace(study.space, n=setting.n2, treated=first.pilot if study.request.plan.include_stage1 else None),
            setting.pointers["n2"],
        )
        check_repeatable(first.pilot, setting.n2, setting.pointers["n2"])


def _check_work(study: Study, slowest: Experiment, mean_seconds: float) -> None:
    request, each = study.request, slowest.seconds
    draws = {method.name: sum(map(method.nested_draws, slowest.rules)) for method in slowest.methods}
    nested = sum(draws.values())
    if each > _SLOWEST_REPLICATE:
        raise LimitExceededError(
            f"/{max(draws, key=draws.__getitem__)}_draws" if nested else "/intervals",
            f"One replicate would take about {each:.2g} s, and the limit is {_SLOWEST_REPLICATE:g} s. "
            "Ask for fewer draws, rules, intervals or targets.",
        )
    trials, most = request.replicates * len(study.settings), int(float(f"{_LONGEST_JOB / mean_seconds:.1g}"))
    if trials * (1 + nested) > MOST_TRIALS:
        whose = " and ".join(f"the {name}'s" for name, count in draws.items() if count)
        also = f", times {1 + nested:,} for {whose} nested draws under the rules" if nested else ""
        raise LimitExceededError(
            "/replicates",
            f"The limit is {MOST_TRIALS:,} simulated trials a job: replicates times scenarios{also}. Ask for fewer.",
        )
    if trials > most:
        raise LimitExceededError(
            "/replicates",
            f"With these curves, rules and intervals the limit is {most:,} simulated trials a job: "
            "replicates times scenarios. Ask for fewer.",
        )
