"""Warnings about the mixture interval, and about a trial that departs from its theory."""

from collections.abc import Iterator

import numpy as np

from service.schemas.outputs import ResultWarning
from service.stats.endpoints.arms import Arms
from service.stats.intervals.inference import Inference
from service.stats.intervals.mixture import Mixture, MixtureLimits
from service.stats.rules.allocation import Allocation
from service.warnings.catalogue import Code

_FAR_WIDER = 2


def about_mixture(inference: Inference) -> Iterator[ResultWarning]:
    if (mixture := inference.limits.get(Mixture.name)) is None:
        why = "a stage 2 that can fit the curve by itself, where the stages may differ in level"
        if inference.by_curve or not inference.candidate_fits.endpoint.has_sigma:
            why = "one known curve" if inference.by_curve else "normal errors of one variance"
        yield Code.MIXTURE_UNAVAILABLE(
            f"The mixture is null, since its theorem needs {why}. Use the {inference.recommended} intervals."
        )
    if not isinstance(mixture, MixtureLimits):
        return
    ratio = (np.diff(mixture.ends, axis=0) / np.diff(inference.limits[inference.recommended].ends, axis=0)).ravel()
    labels = inference.estimands.labels
    if wider := [f"{labels[row]} ({ratio[row]:.3g} times)" for row in np.flatnonzero(ratio > _FAR_WIDER)]:
        yield Code.MIXTURE_MUCH_WIDER(
            f"The mixture interval is far wider than the profile interval for {', '.join(wider)}. It "
            f"averages over the designs that other pilots would have led to. Of the redrawn pilots "
            f"{mixture.pilot_at_bound:.1%} ended on a bound, and a design placed on such a pilot, or on one near a "
            "bound, teaches little. This trial's own design is known, so prefer the profile interval."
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
    # Real trials round doses and lose patients, so allow 5% on a dose and a tenth of the patients.
    (doses, _, patients), given = planned.arms_for(stage2.patients), stage2.dose[:, 0]
    nearest = np.searchsorted((doses[1:] + doses[:-1]) / 2, given)
    close = np.abs(given - doses[nearest]) <= 0.05 * doses[nearest]
    matched = np.bincount(nearest[close], stage2.n[close, 0], minlength=doses.size)
    if np.minimum(matched, patients).sum() < 0.9 * stage2.patients - 1:
        arms = ", ".join(f"{patients[arm]:.0f} at {doses[arm]:.4g}" for arm in range(min(doses.size, 12)))
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"On this pilot the `{rule.name}` rule places {arms}, which is not what stage 2 did. "
            "The mixture then describes another trial. Send the plan and model that were really used, or use the "
            "profile interval."
        )
    if rule.adapts and not rule.space.may_be_singular and stage2.patients < 2 * pilot.patients:
        yield Code.STAGE2_NOT_LARGE(
            "The mixture is a limit for a stage 2 far larger than the pilot, and credits every patient with "
            "the design of stage 2. Here stage 2 is under twice the pilot's size, so use the profile interval."
        )
