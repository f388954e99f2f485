"""What are the estimates and their intervals, given that stage 2 was placed on the pilot?"""

import numpy as np

from service.analyses import cautions, present
from service.analyses.inference import Inference, infer
from service.analyses.placement import Placement
from service.analyses.read_aims import read_guess
from service.analyses.read_data import (
    check_distinct_doses,
    check_draws,
    check_fittable,
    check_patients,
    read_stage,
)
from service.analyses.read_model import read_curve
from service.analyses.read_plan import read_space, read_span
from service.analyses.stage2 import place_stage2
from service.analyses.workings import Workings
from service.errors import LimitExceededError
from service.schemas import outputs
from service.schemas.analyses import FinalRequest, FinalResponse
from service.schemas.inputs import FinalPlan
from service.schemas.outputs import Caution
from service.stats.arms import Arms, pool
from service.stats.arrays import Floats
from service.stats.cost import draw_seconds
from service.stats.estimate import estimate
from service.stats.fitting.grid import BATCH, make_grid
from service.stats.intervals.mixture import Trial, mixture
from service.stats.rules import Rule

# The default is the first of these that takes an estimated second at most.
_DEFAULT_DRAWS = (20_000, 10_000, 5_000, 2_000)
_LONGEST_SECONDS = 60

_PLAN_ASSUMED = Caution(
    code="plan_assumed",
    message="No plan was given, so the mixture assumes that stage 2 followed the `local` rule over the data's dose "
    "range. Send the plan that `/interim` was given.",
)


def final(request: FinalRequest) -> FinalResponse:
    return work_out_final(request).response


@np.errstate(all="ignore")
def work_out_final(request: FinalRequest) -> Workings[FinalResponse]:
    pilot, stage2 = read_stage(request.stage1, "/stage1"), read_stage(request.stage2, "/stage2")
    check_patients(pilot.patients + stage2.patients, "/stage2")
    arms = pool(pilot, stage2)
    check_distinct_doses(arms, "/stage2")
    low, top = read_span("/stage1", request.plan, arms, targeted=bool(request.targets))
    curve = read_curve(request.model, low, top)
    check_fittable(curve, pilot.dose, "/stage1", "stage 1")
    plan = request.plan or FinalPlan(dose_range=(float(arms.dose.min()), top))
    space = read_space(plan, curve, plan.n or stage2.patients, top, pilot if plan.include_stage1 else None)
    guess = read_guess(request.model, curve, plan.guess, "/plan/guess")
    grid = make_grid(curve, pilot.dose, BATCH)
    draws = _read_draws(request, draw_seconds(Rule(plan.rule, curve, space), grid, len(pilot.dose)))

    fitted = estimate(curve, arms, request.sigma)
    inference = infer(fitted, request, top)
    planned = place_stage2(plan.rule, plan, space, estimate(curve, pilot, request.sigma), guess)
    rule = planned.rule
    trial = Trial(rule, pilot, grid, arms.patients)
    summary, errors = _add_mixture(inference, trial, draws, request.seed)
    response = FinalResponse(
        fit=present.fit(fitted),
        intervals=inference.intervals(),
        targets=inference.targets(),
        mixture=summary,
        warnings=[
            *cautions.about_fit(fitted),
            *inference.cautions(),
            *inference.about_mixture(summary.pilot_at_bound),
            *_about_nulls(inference, summary),
            *([] if request.plan else [_PLAN_ASSUMED]),
            *_about_departure(planned, stage2),
            *_about_sizes(rule, pilot, stage2),
        ],
        provenance=present.provenance(request, request.seed),
    )
    return Workings(response, {"Stage 1": pilot, "Stage 2": stage2}, fitted, inference, mixture_errors=errors)


def _read_draws(request: FinalRequest, each: float) -> int:
    draws = request.draws or next((draws for draws in _DEFAULT_DRAWS if draws * each <= 1), _DEFAULT_DRAWS[-1])
    check_draws(draws, "/draws")
    most = int(float(f"{_LONGEST_SECONDS / each:.1g}"))
    if draws > most:
        raise LimitExceededError(
            "/draws", f"With this curve, pilot and plan the limit is {most:,} draws. Ask for fewer."
        )
    return draws


def _add_mixture(inference: Inference, trial: Trial, draws: int, seed: int) -> tuple[outputs.Mixture, Floats | None]:
    fitted, estimands = inference.fitted, inference.estimands
    prior = present.prior(fitted.curve, trial.rule.prior)
    if not inference.symmetric_possible:
        inference.limits["mixture"] = inference.nothing
        return outputs.Mixture(
            draws=0,
            prior=prior,
            pilot_at_bound=None,
            fell_back=None,
            asymptotic_covariance=None,
            inverse_information=None,
        ), None
    redrawn = mixture(trial, estimands, fitted.theta, fitted.variance, draws, np.random.default_rng(seed))
    inference.limits["mixture"] = redrawn.interval(estimands, fitted.theta, inference.reference)
    return outputs.Mixture(
        draws=draws,
        prior=prior,
        pilot_at_bound=redrawn.pilot_at_bound,
        fell_back=redrawn.fell_back,
        asymptotic_covariance=present.matrix(redrawn.asymptotic_covariance),
        inverse_information=present.matrix(redrawn.inverse_information),
    ), redrawn.errors[:, 0]


def _about_nulls(inference: Inference, summary: outputs.Mixture) -> list[Caution]:
    if not inference.symmetric_possible or summary.asymptotic_covariance is not None:
        return []
    return [
        Caution(
            code="mixture_singular",
            message="Some redrawn pilots led to a stage 2 that could not fit the curve at the final estimate. So the "
            "Corollary's covariance is infinite and is given as null, as is any side of a mixture interval that has "
            "no end. Use the profile interval.",
        )
    ]


def _about_departure(planned: Placement, stage2: Arms) -> list[Caution]:
    """Real trials round doses and lose patients, so allow 5% on a dose and a tenth of the patients."""
    (doses, _, patients), given = planned.arms_for(stage2.patients), stage2.dose[:, 0]
    nearest = np.searchsorted((doses[1:] + doses[:-1]) / 2, given)
    close = np.abs(given - doses[nearest]) <= 0.05 * doses[nearest]
    matched = np.bincount(nearest[close], stage2.n[close, 0], minlength=doses.size)
    if np.minimum(matched, patients).sum() >= 0.9 * stage2.patients - 1:
        return []
    arms = ", ".join(f"{patients[arm]:.0f} at {doses[arm]:.4g}" for arm in range(min(doses.size, 12)))
    return [
        Caution(
            code="stage2_differs_from_plan",
            message=f"On this pilot the `{planned.rule.name}` rule places {arms}, which is not what stage 2 did. "
            "The mixture then describes another trial. Send the plan and model that were really used, or use the "
            "profile interval.",
        )
    ]


def _about_sizes(rule: Rule, pilot: Arms, stage2: Arms) -> list[Caution]:
    if not rule.adapts or rule.space.may_be_singular or stage2.patients >= 2 * pilot.patients:
        return []
    return [
        Caution(
            code="stage2_not_large",
            message="The mixture is a limit for a stage 2 far larger than the pilot, and credits every patient with "
            "the design of stage 2. Here stage 2 is under twice the pilot's size, so use the profile interval.",
        )
    ]
