"""What are the estimates and their intervals, given that stage 2 was placed on the pilot?"""

import numpy as np

from service.analyses import cautions, placing, present
from service.analyses.inference import Inference, infer
from service.analyses.read_data import (
    check_distinct_doses,
    check_draws,
    check_fittable,
    check_patients,
    largest_dose,
    read_stage,
)
from service.analyses.read_model import read_curve
from service.analyses.read_plan import read_guess, read_space, top_dose
from service.schemas import outputs
from service.schemas.analyses import FinalRequest, FinalResponse
from service.schemas.inputs import FinalPlan
from service.schemas.outputs import Caution
from service.stats.arms import Arms, pool
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs
from service.stats.estimate import estimate
from service.stats.fitting.grid import BATCH, make_grid
from service.stats.intervals.mixture import Trial, mixture
from service.stats.rules import Rule

DEFAULT_DRAWS = 20_000

_PLAN_ASSUMED = Caution(
    code="plan_assumed",
    message="No plan was given, so the mixture assumes that stage 2 followed the `local` rule over the data's dose "
    "range. Send the plan that `/interim` was given.",
)


@np.errstate(all="ignore")
def final(request: FinalRequest) -> FinalResponse:
    pilot, stage2 = read_stage(request.stage1, "/stage1"), read_stage(request.stage2, "/stage2")
    check_patients(pilot.patients + stage2.patients, "/stage2")
    arms = pool(pilot, stage2)
    check_distinct_doses(arms, "/stage2")
    top = largest_dose("/stage1", arms.dose, top_dose(request.plan) if request.plan else 0.0)
    curve = read_curve(request.model, top)
    check_fittable(curve, pilot.dose, "/stage1", "stage 1")
    plan = request.plan or FinalPlan(dose_range=(float(arms.dose.min()), top))
    space = read_space(plan, curve, stage2.patients)
    guess = read_guess(request.model, curve, plan.guess, "/plan/guess")
    draws = request.draws or DEFAULT_DRAWS
    check_draws(draws, "/draws")

    fitted = estimate(curve, arms, request.sigma)
    inference = infer(fitted, request, top)
    planned = placing.place_stage2(plan.rule, plan, space, estimate(curve, pilot, request.sigma), guess)
    rule = planned.rule
    trial = Trial(rule, pilot, make_grid(curve, pilot.dose, BATCH))
    summary = _add_mixture(inference, trial, draws, request.seed)
    return FinalResponse(
        fit=present.fit(fitted),
        intervals=inference.intervals(),
        targets=inference.targets(),
        mixture=summary,
        warnings=[
            *cautions.about_fit(fitted),
            *inference.cautions(),
            *inference.about_mixture(summary.pilot_at_bound),
            *([] if request.plan else [_PLAN_ASSUMED]),
            *_about_departure(rule, planned.design, stage2),
            *_about_sizes(rule, pilot, stage2),
        ],
        provenance=present.provenance(request, request.seed),
    )


def _add_mixture(inference: Inference, trial: Trial, draws: int, seed: int) -> outputs.Mixture:
    fitted, estimands = inference.fitted, inference.estimands
    prior = present.prior(fitted.curve, trial.rule.prior)
    if not inference.symmetric_possible:
        inference.limits["mixture"] = inference.nothing
        return outputs.Mixture(
            draws=0, prior=prior, pilot_at_bound=None, asymptotic_covariance=None, inverse_information=None
        )
    redrawn = mixture(trial, estimands, fitted.theta, fitted.variance, draws, np.random.default_rng(seed))
    inference.limits["mixture"] = redrawn.interval(estimands, fitted.theta, inference.reference)
    return outputs.Mixture(
        draws=draws,
        prior=prior,
        pilot_at_bound=redrawn.pilot_at_bound,
        asymptotic_covariance=present.matrix(redrawn.asymptotic_covariance),
        inverse_information=present.matrix(redrawn.inverse_information),
    )


def _about_departure(rule: Rule, planned: Designs, stage2: Arms) -> list[Caution]:
    """Real trials round doses and lose patients, so allow 5% on a dose and a tenth of the patients."""
    doses, patients = planned.dose[:, 0], whole_patients(planned.weight, stage2.patients)[:, 0]
    doses, patients = doses[patients > 0], patients[patients > 0]
    given = stage2.dose[:, 0]
    order = np.argsort(doses)
    nearest = order[np.searchsorted((doses[order][1:] + doses[order][:-1]) / 2, given)]
    close = np.abs(given - doses[nearest]) <= 0.05 * doses[nearest]
    matched = np.bincount(nearest[close], stage2.n[close, 0], minlength=doses.size)
    if np.minimum(matched, patients).sum() >= 0.9 * stage2.patients - 1:
        return []
    arms = ", ".join(f"{patients[arm]:.0f} at {doses[arm]:.4g}" for arm in order[:12])
    return [
        Caution(
            code="stage2_differs_from_plan",
            message=f"On this pilot the `{rule.name}` rule places {arms}, which is not what stage 2 did. The mixture "
            "then describes another trial. Send the plan and model that were really used, or use the profile interval.",
        )
    ]


def _about_sizes(rule: Rule, pilot: Arms, stage2: Arms) -> list[Caution]:
    if not rule.adapts or stage2.patients >= 2 * pilot.patients:
        return []
    return [
        Caution(
            code="stage2_not_large",
            message="The mixture is a limit for a stage 2 far larger than the pilot, and credits every patient with "
            "the design of stage 2. Here stage 2 is under twice the pilot's size, so use the profile interval.",
        )
    ]
