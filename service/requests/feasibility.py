"""Whether workers could run a study: its sizes, and the work that it asks for."""

from dataclasses import replace

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_patients
from service.requests.plan import check_placeable, check_repeatable, designable
from service.requests.study import Study
from service.requests.testing import read_test
from service.schemas.numbers import MOST_TRIALS
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.normal import Normal
from service.stats.simulation.trials import Experiment

# In estimated seconds of one core.
_SLOWEST_REPLICATE, _LONGEST_JOB = 1.0, 100 * 3600


@np.errstate(all="ignore")
def check_study(study: Study) -> float:
    """Refuse what a worker could not run. Returns the estimated seconds a replicate."""
    _check_scenarios(study)
    _check_pilot_sizes(study)
    first = study.experiment(study.settings[0])
    _check_stage2_sizes(study, first)
    _check_work(study, first)
    return first.seconds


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


def _check_work(study: Study, first: Experiment) -> None:
    request, each = study.request, first.seconds
    draws = {method.name: sum(map(method.nested_draws, first.rules)) for method in first.methods}
    nested = sum(draws.values())
    if each > _SLOWEST_REPLICATE:
        raise LimitExceededError(
            f"/{max(draws, key=draws.__getitem__)}_draws" if nested else "/intervals",
            f"One replicate would take about {each:.2g} s, and the limit is {_SLOWEST_REPLICATE:g} s. "
            "Ask for fewer draws, rules, intervals or targets.",
        )
    trials, most = request.replicates * len(study.settings), int(float(f"{_LONGEST_JOB / each:.1g}"))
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
