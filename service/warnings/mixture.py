"""Warnings about the mixture interval, and about a trial that departs from its theory."""

from collections.abc import Iterator

import numpy as np

from service.schemas.analyses import FinalRequest
from service.schemas.outputs import ResultWarning
from service.stats.endpoints.arms import Arms
from service.stats.intervals.inference import Inference
from service.stats.intervals.mixture import Mixture, MixtureLimits
from service.stats.rules import RULES
from service.stats.rules.allocation import AllocatedArms, Allocation
from service.warnings.catalogue import Code

_FAR_WIDER = 2


def about_missing_mixture(request: FinalRequest, inference: Inference) -> Iterator[ResultWarning]:
    """For an analysis that has none. Only a request that names the mixture, or sets its draws, is told why."""
    if Mixture.name not in (request.intervals or ()) and request.draws is None:
        return
    if inference.by_curve:
        why = "one known curve"
    elif not inference.candidate_fits.endpoint.has_sigma:
        why = "normal errors of one variance"
    elif request.plan and (request.plan.resize or request.plan.block or RULES[request.plan.rule].needs_decision):
        why = "a stage 2 of a fixed size, on the optimal design for the fitted curve"
    elif request.stage2 is None:
        why = "patients who were allocated at the interim"
    else:
        why = "a stage 2 that can fit the curve by itself, where the stages may differ in level"
    yield Code.MIXTURE_UNAVAILABLE(
        f"The mixture is null, since its theorem needs {why}. Use the {inference.recommended} intervals."
    )


def about_mixture(inference: Inference) -> Iterator[ResultWarning]:
    mixture = inference.limits.get(Mixture.name)
    if not isinstance(mixture, MixtureLimits):
        return
    recommended = inference.limits[inference.recommended]
    ratio = (np.diff(mixture.ends, axis=0) / np.diff(recommended.ends, axis=0)).ravel()
    labels = inference.estimands.labels
    wider = [f"{labels[row]} ({ratio[row]:.3g} times)" for row in np.flatnonzero(ratio > _FAR_WIDER)]
    if wider:
        yield Code.MIXTURE_MUCH_WIDER(
            f"The mixture interval is far wider than the profile interval for {', '.join(wider)}. It averages over "
            f"the designs that other pilots would have led to. Of the redrawn pilots {mixture.pilot_at_bound:.1%} "
            "ended on a bound, and a design made on such a pilot, or on one near a bound, teaches little. This "
            "trial's own design is known, so prefer the profile interval."
        )
    if not np.isfinite(mixture.asymptotic_covariance).all():
        yield Code.MIXTURE_SINGULAR(
            "Some redrawn pilots led to a stage 2 that could not fit the curve at the final estimate. So the "
            "Corollary's covariance is infinite and is given as null, as is any side of a mixture interval that has "
            "no end. Use the profile interval."
        )


def about_plan(planned: Allocation, pilot: Arms, stage2: Arms, *, assumed: bool) -> Iterator[ResultWarning]:
    rule = planned.rule
    if assumed:
        yield Code.PLAN_ASSUMED(
            f"No plan was given, so the mixture assumes that stage 2 followed the `{rule.name}` rule over the data's "
            "dose range. Send the plan that `/interim` was given."
        )
    expected = planned.arms_for(stage2.patients)
    if not _follows(stage2, expected):
        arms = ", ".join(f"{n:.0f} at {dose:.4g}" for dose, n in zip(expected.dose[:12], expected.n, strict=False))
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"On this pilot the `{rule.name}` rule allocates {arms}, which is not what stage 2 did. "
            "The mixture then describes another trial. Send the plan and model that were really used, or use the "
            "profile interval."
        )
    if rule.adapts and not rule.space.may_be_singular and stage2.patients < 2 * pilot.patients:
        yield Code.STAGE2_NOT_LARGE(
            "The mixture is a limit for a stage 2 far larger than the pilot, and credits every patient with "
            "the design of stage 2. Here stage 2 is under twice the pilot's size, so use the profile interval."
        )


def _follows(stage2: Arms, expected: AllocatedArms) -> bool:
    """Real trials round doses and lose patients, so this allows 5% on a dose and a tenth of the patients."""
    given = stage2.dose[:, 0]
    midpoints = (expected.dose[1:] + expected.dose[:-1]) / 2
    nearest = np.searchsorted(midpoints, given)
    close = np.abs(given - expected.dose[nearest]) <= 0.05 * expected.dose[nearest]
    matched = np.bincount(nearest[close], stage2.n[close, 0], minlength=expected.dose.size)
    return bool(np.minimum(matched, expected.n).sum() >= 0.9 * stage2.patients - 1)
