"""Intervals, targets and the mixture as the objects of a response."""

from itertools import compress
from typing import Literal

import numpy as np

from service.responses import parts
from service.schemas import outputs
from service.schemas.analyses import Intervals
from service.schemas.candidates import CandidateFit
from service.schemas.inputs import TARGET_FIELDS
from service.stats.intervals.inference import Inference
from service.stats.intervals.mixture import Mixture, MixtureLimits
from service.stats.rules.rule import Rule


def by_estimand(inference: Inference, method: str) -> list[outputs.Interval]:
    limits, box = inference.limits[method], inference.estimands.box[:, :, 0]
    ends = limits.ends[:, :, 0]
    limited = (
        np.stack([ends[0] <= box[0], ends[1] >= box[1]]) & np.isfinite(box)
        | np.broadcast_to(limits.limited, limits.ends.shape)[:, :, 0]
    )
    sides: tuple[Literal["lower"], Literal["upper"]] = ("lower", "upper")
    return [
        outputs.Interval(
            lower=parts.number(lower), upper=parts.number(upper), limited_by_bounds=list(compress(sides, flags))
        )
        for (lower, upper), flags in zip(ends.T.tolist(), limited.T.tolist(), strict=True)
    ]


def parameter_intervals(inference: Inference) -> Intervals:
    names = inference.fitted.curve.parameters
    return {method: dict(zip(names, by_estimand(inference, method), strict=False)) for method in inference.limits}


def target_results(inference: Inference) -> list[outputs.TargetResult]:
    found = {method: by_estimand(inference, method) for method in inference.limits}
    pairs = zip(inference.estimands.targets, inference.target_estimates, strict=True)
    return [
        outputs.TargetResult(
            kind=target.kind,
            **{TARGET_FIELDS[target.kind]: target.amount},
            scale="logit" if target.on_logit else None,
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
    found = limits if isinstance(limits, MixtureLimits) else None
    return outputs.Mixture(
        draws=found.errors.shape[2] if found else 0,
        prior=parts.prior(rule, inference.candidate_fits.curves),
        pilot_at_bound=found.pilot_at_bound if found else None,
        fell_back=found.fell_back if found else None,
        asymptotic_covariance=parts.matrix(found.asymptotic_covariance) if found else None,
        inverse_information=parts.matrix(found.inverse_information) if found else None,
    )
