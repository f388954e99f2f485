"""A request's decision, its dropped doses and its claims, checked."""

from collections.abc import Iterable, Sequence

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.schemas.analyses import ModelRequest, TrialRequest
from service.schemas.inputs import FinalPlan
from service.stats.arrays import Floats, floats
from service.stats.bayes.decision import Decision
from service.stats.bayes.phase3 import Phase3
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.links import Link
from service.stats.testing.claims import MOST_DOSES


def named_doses(plan: FinalPlan | None, blocks: Iterable[Arms | None]) -> Floats:
    """Ascending: those of the blocks, and those that the plan lists or the ends of its range."""
    planned = (plan.doses or plan.dose_range or ()) if plan else ()
    return floats(np.unique(np.concatenate([planned, *(block.dose[:, 0] for block in blocks if block)])) + 0.0)


def read_decision(request: TrialRequest, link: Link, *, usual_doses: Floats, top: float) -> Decision | None:
    given = request.decision
    if given is None:
        return None
    check_direction(request, given.effect, "/decision/effect")
    check_effect_size(given.effect, link, "/decision/effect")
    check_effect_size(given.hoped or 0, link, "/decision/hoped")
    for index, dose in enumerate(given.doses or ()):
        if dose == 0:
            raise InvalidInputError(f"/decision/doses/{index}", "Placebo cannot be chosen. List active doses only.")
        if dose > top:
            raise InvalidInputError(
                f"/decision/doses/{index}",
                f"A dose above the trial's top one, {top:g}, would be an extrapolation. Give doses up to it.",
            )
    return Decision(
        effect=given.effect,
        hoped=given.hoped or given.effect,
        go=given.go,
        stop=given.stop,
        doses=np.setdiff1d(given.doses or usual_doses, 0),
        fraction=(given.dose and given.dose.fraction) or 0.0,
        phase3=Phase3(n=given.phase3.n, alpha=given.phase3.alpha) if given.phase3 else None,
    )


def check_direction(request: ModelRequest, effect: float, pointer: str) -> None:
    if request.test and (effect > 0) != (request.test.direction == "increasing"):
        wants = "a rise" if effect > 0 else "a fall"
        raise InvalidInputError(
            pointer,
            f"An effect of {effect:g} asks for {wants} in the response, and the test's direction is "
            f"`{request.test.direction}`. Change this sign, or `test.direction`.",
        )


def check_effect_size(effect: float, link: Link, pointer: str) -> None:
    least, most = link.response_range
    if abs(effect) >= most - least:
        raise InvalidInputError(
            pointer, "For a binary endpoint this is a difference of probabilities. Give 0.2 for 20 points."
        )


def check_phase3(decision: Decision | None, arms: Arms, endpoint: Endpoint) -> None:
    if decision and decision.phase3 and not endpoint.knows_patient_variance(arms):
        raise InvalidInputError(
            "/decision/phase3", "Its power needs one patient's variance. Give the `n` of the estimates, or remove this."
        )


def read_dropped(given: Sequence[float] | None, known: Floats, decision: Decision | None) -> Floats:
    """`known` are the doses of the plan and the data."""
    known = np.union1d(known, decision.doses) if decision else known
    for index, dose in enumerate(given or ()):
        if dose == 0:
            raise InvalidInputError(
                f"/dropped/{index}", "Placebo cannot be dropped, since every effect is measured from it. Remove it."
            )
        if dose not in known:
            raise InvalidInputError(
                f"/dropped/{index}", f"Neither the plan nor the data have dose {dose:g}. Check it, and its unit."
            )
    dropped = floats(np.unique(given or ()))
    if not np.setdiff1d(decision.doses if decision else known[known > 0], dropped).size:
        raise InvalidInputError("/dropped", "This leaves no dose to go on with. Keep one open, or stop the trial.")
    return dropped


def read_claims(request: ModelRequest, doses: Floats) -> bool:
    """`doses` are all that have responses, or may get some."""
    if not (request.test and request.test.claims):
        return False
    if doses.all():
        raise InvalidInputError(
            "/test/claims", "A claim is against placebo, and there is no arm at dose 0. Add one, or remove this."
        )
    if np.count_nonzero(doses) > MOST_DOSES:
        raise LimitExceededError(
            "/test/claims",
            f"Claims are for up to {MOST_DOSES} active doses, and there are {np.count_nonzero(doses):,}. Use fewer "
            "doses, or remove this.",
        )
    return True
