"""Intervals, targets and the mixture as the objects of a response."""

from typing import Literal

import numpy as np

from service.responses import parts
from service.schemas import outputs
from service.schemas.analyses import Intervals
from service.schemas.candidates import CandidateFit
from service.stats.intervals.inference import Inference
from service.stats.intervals.mixture import Mixture, MixtureLimits
from service.stats.rules.rule import Rule


def by_estimand(inference: Inference, method: str) -> list[outputs.Interval]:
    """One interval for each parameter, and then for each target."""
    limits = inference.limits[method]
    flagged = np.broadcast_to(limits.limited, limits.ends.shape)
    intervals = []
    for row in range(limits.ends.shape[1]):
        lower, upper = limits.ends[:, row, 0]
        least, most = inference.estimands.box[:, row, 0]
        lower_flagged, upper_flagged = flagged[:, row, 0]
        limited: list[Literal["lower", "upper"]] = []
        if lower_flagged or (np.isfinite(least) and lower <= least):
            limited.append("lower")
        if upper_flagged or (np.isfinite(most) and upper >= most):
            limited.append("upper")
        intervals.append(
            outputs.Interval(lower=parts.number(lower), upper=parts.number(upper), limited_by_bounds=limited)
        )
    return intervals


def parameter_intervals(inference: Inference) -> Intervals:
    names = inference.fitted.curve.parameters
    return {method: dict(zip(names, by_estimand(inference, method), strict=False)) for method in inference.limits}


def target_results(inference: Inference) -> list[outputs.TargetResult]:
    found = {method: by_estimand(inference, method) for method in inference.limits}
    pairs = zip(inference.estimands.targets, inference.target_estimates, strict=True)
    return [
        outputs.TargetResult(
            **parts.target(target).model_dump(),
            estimate=parts.number(value),
            intervals={method: each[row] for method, each in found.items()},
        )
        for row, (target, value) in enumerate(pairs, len(inference.estimands.parameters))
    ]


def candidate_results(inference: Inference) -> list[CandidateFit] | None:
    curves = inference.candidate_fits.curves
    if not curves.averaged:
        return None
    return [
        CandidateFit(
            label=curves.label(own.fitted.curve), weight=weight, fit=parts.fit(own.fitted), targets=target_results(own)
        )
        for own, weight in zip(inference.by_curve, inference.candidate_fits.weights(curves.curves)[:, 0], strict=True)
    ]


def mixture_summary(inference: Inference, rule: Rule) -> outputs.Mixture:
    limits = inference.limits[Mixture.name]
    prior = parts.prior(rule, inference.candidate_fits.curves)
    if not isinstance(limits, MixtureLimits):
        return outputs.Mixture(
            draws=0,
            prior=prior,
            pilot_at_bound=None,
            fell_back=None,
            asymptotic_covariance=None,
            inverse_information=None,
        )
    return outputs.Mixture(
        draws=limits.errors.shape[2],
        prior=prior,
        pilot_at_bound=limits.pilot_at_bound,
        fell_back=limits.fell_back,
        asymptotic_covariance=parts.matrix(limits.asymptotic_covariance),
        inverse_information=parts.matrix(limits.inverse_information),
    )
