"""The intervals and targets of one fit, by every method that applies."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from service.analyses import present
from service.analyses.read_aims import read_targets
from service.schemas.analyses import DataRequest, Intervals
from service.schemas.inputs import TARGET_FIELDS
from service.schemas.outputs import Caution, Interval, TargetResult
from service.stats.arrays import Flags, Floats
from service.stats.estimands import Estimands
from service.stats.estimate import Estimate
from service.stats.intervals.profile import profile_one
from service.stats.intervals.reference import Reference
from service.stats.intervals.wald import wald
from service.stats.targets import Target

_FAR_WIDER = 2


@dataclass(frozen=True)
class Inference:
    fitted: Estimate
    estimands: Estimands
    reference: Reference
    gaps: Flags
    limited: Flags  # the sides of the profile intervals that some bound sets
    limits: dict[str, Floats] = field(default_factory=dict)

    @property
    def symmetric_possible(self) -> bool:
        return self.fitted.regular and self.fitted.sigma > 0

    @property
    def nothing(self) -> Floats:
        return np.full_like(self.estimands.box, np.nan)

    @property
    def names(self) -> list[str]:
        return [*self.fitted.curve.parameters, *map(spell_target, self.estimands.targets)]

    @property
    def target_estimates(self) -> list[float]:
        values = self.estimands.values(self.fitted.theta)[self.fitted.curve.size :, 0].tolist()
        pairs = zip(self.estimands.targets, values, strict=True)
        return [np.nan if self.fitted.flat and target.kind != "effect" else value for target, value in pairs]

    def of(self, method: str) -> list[Interval]:
        return present.intervals(self.limits[method], self.estimands.box, self.limited & (method == "profile"))

    def intervals(self) -> Intervals:
        return {
            method: dict(zip(self.fitted.curve.parameters, self.of(method), strict=False)) for method in self.limits
        }

    def targets(self) -> list[TargetResult]:
        found = {method: self.of(method) for method in self.limits}
        return [
            TargetResult(
                kind=target.kind,
                **{TARGET_FIELDS[target.kind]: target.amount},
                estimate=present.number(estimate),
                intervals={method: each[self.fitted.curve.size + index] for method, each in found.items()},
            )
            for index, (target, estimate) in enumerate(zip(self.estimands.targets, self.target_estimates, strict=True))
        ]

    def cautions(self) -> list[Caution]:
        return [*self._about_gaps(), *self._about_no_effect(), *self._about_targets(), *self._about_signs()]

    def _about_no_effect(self) -> Iterator[Caution]:
        fitted, level = self.fitted, self.reference.level
        if not (fitted.curve.nonlinear.size and fitted.sigma > 0):
            return
        if fitted.flat_p(1) < 1 - level <= fitted.flat_p(fitted.curve.size - 1):
            yield Caution(
                code="effect_uncertain",
                message="The intervals exclude a flat curve, but a test that allows for the freedom of the curve's "
                f"shape does not (p = {fitted.flat_p(fitted.curve.size - 1):.2g}). Where a drug does nothing, they "
                "exclude it too often. Do not read them as proof of an effect.",
            )

    def _about_signs(self) -> Iterator[Caution]:
        curve = self.fitted.curve
        for target in self.estimands.targets:
            if target.kind == "ed" and not curve.family.monotone and not self.fitted.flat:
                means = curve.mean(np.linspace(0, target.top, 200)[None], self.fitted.theta)[0, 0]
                up, down = means.max() - means[0], means[0] - means.min()
                if min(up, down) > 0.2 * max(up, down):
                    yield Caution(
                        code="effect_changes_sign",
                        message=f"The fitted effect is as high as {up:.4g} and as low as {-down:.4g}. An `ed` refers "
                        f"to the larger in size, here the {'rise' if up > down else 'fall'}, and its symmetric "
                        "intervals ignore the other. Ask for a `td`, whose sign you choose.",
                    )
                return

    def _about_gaps(self) -> Iterator[Caution]:
        if self.gaps.any():
            yield Caution(
                code="profile_has_gap",
                message=f"For {', '.join(self.names[row] for row in np.flatnonzero(self.gaps))}, the data accept "
                "separate ranges of values and reject those between. The profile interval spans them all, so it is "
                "on the safe side. Different curves fit about equally well: more doses would tell them apart.",
            )

    def _about_targets(self) -> Iterator[Caution]:
        lowest, highest = self.fitted.arms.dose.min(), self.fitted.arms.dose.max()
        for target, estimate in zip(self.estimands.targets, self.target_estimates, strict=True):
            dose = target.amount if target.kind == "effect" else estimate
            if np.isnan(dose):
                yield Caution(
                    code="target_not_reached",
                    message=f"The fitted curve does not reach {spell_target(target)} at any dose up to {target.top:g}, "
                    "so the estimate and its symmetric intervals are null. A profile interval, if there is one, "
                    "holds the doses at which the data still allow it. Check the sign of the effect.",
                )
            elif not lowest <= dose <= highest:
                yield Caution(
                    code="target_below_doses" if dose < lowest else "target_above_doses",
                    message=f"For {spell_target(target)}, dose {dose:.4g} lies outside the doses tried, {lowest:g} to "
                    f"{highest:g}. It rests on the curve's form alone, so treat it with care.",
                )
        if self.estimands.targets and lowest > 0:
            yield Caution(
                code="no_placebo",
                message="Targets are measured from dose 0, which no patient had. The response there rests on the "
                "curve's form alone, so treat them with care.",
            )

    def about_mixture(self, pilot_at_bound: float | None) -> list[Caution]:
        ratio = (np.diff(self.limits["mixture"], axis=0) / np.diff(self.limits["profile"], axis=0)).ravel()
        wider = [f"{self.names[row]} ({ratio[row]:.3g} times)" for row in np.flatnonzero(ratio > _FAR_WIDER)]
        if not wider or pilot_at_bound is None:
            return []
        return [
            Caution(
                code="mixture_much_wider",
                message=f"The mixture interval is far wider than the profile interval for {', '.join(wider)}. It "
                f"averages over the designs that other pilots would have led to. Of the redrawn pilots "
                f"{pilot_at_bound:.1%} ended on a bound, and a design placed on such a pilot, or on one near a bound, "
                "teaches little. This trial's own design is known, so prefer the profile interval.",
            )
        ]


def spell_target(target: Target) -> str:
    if target.kind == "ed":
        return f"{100 * target.amount:g}% of its largest effect"
    return f"an effect of {target.amount:g}" if target.kind == "td" else f"the effect at dose {target.amount:g}"


def infer(fitted: Estimate, request: DataRequest, top: float) -> Inference:
    reference = Reference(request.level, fitted.df if fitted.known_sigma is None else None)
    estimands = Estimands(fitted.curve, read_targets(request.targets, top))
    count = estimands.box.shape[1]
    found = Inference(fitted, estimands, reference, np.zeros(count, dtype=bool), np.zeros((2, count), dtype=bool))
    found.limits.update(wald=found.nothing, profile=found.nothing)
    if found.symmetric_possible:
        found.limits["wald"] = wald(estimands, fitted.arms, fitted.theta, fitted.variance, reference)
    if fitted.sigma > 0:
        found.limits["profile"], found.gaps[:], found.limited[:] = profile_one(
            estimands, fitted.grid, fitted.arms, fitted.fits, fitted.variance, reference
        )
    return found
