"""Estimates that come with their own covariance: from another model, or from each arm's own variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from service.stats.arrays import Floats, column, diagonal_scale, floats, interpolated, joined, widen
from service.stats.compiled.expression import DOSE, ONE, ZERO, Expression, exp, larger
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.covariance import INDEPENDENT, Covariance
from service.stats.endpoints.endpoint import Endpoint, PureError
from service.stats.links import IDENTITY, Link

# Differences from placebo are arm estimates with placebo at 0, and this share of the least variance for its own.
_PINNED = 1e-12
FEWEST_BY_ARM = 3  # patients, for an arm of stage 2 to be in its test
SMALL_BY_ARM = 5  # an arm of fewer patients says little of its own variance
# A t quantile is about z·(1 + (z² + 1)/(4ν)). At z = 1.96, a variance larger by the share 4a adds κ·a to 1/ν.
_KAPPA = 8 / (1.96**2 + 1)
_TINY = 1e-300


@dataclass(frozen=True)
class Estimates(Endpoint):
    description = "come as estimates with a covariance, to which the curve is fitted by generalised least squares"

    scale: Link = IDENTITY  # that the estimates are on

    @property
    def link(self) -> Link:
        return self.scale

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the estimates, taken as normal."""
        weight = arms.weight[arms.estimated]
        log_root = np.log(weight).sum() / 2 + np.log(np.diag(arms.whitening[:, :, 0])[arms.estimated]).sum()
        return float(log_root - (weight.size * math.log(2 * math.pi) + lack_of_fit) / 2)

    def planned(self, pilot: Arms, enrolled: Arms) -> Arms:
        """Independent arms, with the variance for one patient that the pilot had at or around each dose."""
        variance = pilot.n / pilot.weight
        if pilot.over_placebo:  # each difference holds placebo's variance too
            variance = np.full_like(variance, np.mean(variance[1:] / (1 + pilot.n[1:] / pilot.n[0])))
        weight = enrolled.n / np.exp(interpolated(enrolled.dose, pilot.dose[:, 0], np.log(variance)))
        df = self._planned_df(enrolled.n) if np.isfinite(self.df(pilot, 0)).any() else floats([math.inf])
        return replace(enrolled, covariance=Covariance(floats(weight), INDEPENDENT, df))

    def knows_patient_variance(self, arms: Arms) -> bool:
        return arms.counted or not self.scale.is_identity

    def patient_variance(self, arms: Arms, predictor: Floats | float, dose: Floats) -> Floats:
        """Log odds imply it. Otherwise it is what the arms had at or around each dose."""
        if not self.scale.is_identity:
            return super().patient_variance(arms, predictor, dose)
        return 1 / self.planned(arms, Arms.enrolled(dose, np.ones_like(dose))).weight

    def _planned_df(self, n: Floats) -> Floats:
        return floats(n.sum(axis=0) - np.count_nonzero(n, axis=0))

    def scale_by_dose(self, pilot: Arms) -> Expression:
        """Its log is linear between the arms, and level beyond them.

        Log odds imply their own variances, and differences from placebo do not show each arm's.
        """
        shown = pilot.weight > 0
        doses = pilot.dose[shown].tolist()
        logs = np.log(pilot.weight[shown] / pilot.n[shown]) / 2
        if self.scale is not IDENTITY or pilot.over_placebo or len(doses) < 2 or np.ptp(logs) < 1e-9:
            return ONE
        total = ZERO
        for low, high, rise in zip(doses, doses[1:], np.diff(logs).tolist(), strict=False):
            share = (DOSE - low) / (high - low)
            total += rise * (1 - larger(1 - larger(share, ZERO), ZERO))
        return exp(total)


@dataclass(frozen=True)
class ByArm(Estimates):
    description = (
        "are normal, with a variance of their own at each dose. Each arm is weighted by its estimate of that, and "
        "an interval has the degrees of freedom of the smallest arm"
    )
    in_test = (
        "The degrees of freedom are Satterthwaite's for the least favourable contrast, lowered to allow for the error "
        "in the arms' weights."
    )
    weighs_by_arm = True

    def contrast_df(self, blocks: Sequence[Arms], unit: Floats, error: PureError) -> Floats:
        """The least over the contrasts of ν, where 1/ν = Σ s·(s + κ·(1 − h))/f over the arms.

        An arm has the share s of the contrast's variance, f degrees of freedom, and the leverage h in the regression
        on the shape. Σ s²/f is Satterthwaite's. The rest is there because the contrast is itself made from the
        estimated variances, which understates its variance by the share 4·Σ s·(1 − h)/f (Kenward and Roger 1997).
        With two arms h is 1, and the test is Welch's.
        """
        parts = np.split(unit, np.cumsum([len(each.dose) for each in blocks[:-1]]), axis=1)
        squares = joined([block.on_means(part) ** 2 for block, part in zip(blocks, parts, strict=True)])
        of_intercept = joined([_shares(each.weight) for each in blocks])
        leverage = of_intercept + _shares(squares * joined([_variances(each) for each in blocks]))
        share = _shares(squares * joined([_guarded_variances(each) for each in blocks]))
        arm_df = joined([_arm_df(each) for each in blocks])
        share_of_dose = share
        if len(blocks) > 1:  # as planned: the blocks will share each dose's variance
            dose = joined([each.dose for each in blocks])
            same = floats(widen(floats(dose[:, None] == dose), share.shape[2]))
            share_of_dose = np.einsum("ijb,sjb->sib", same, share)
            arm_df = (same * (arm_df + 1)).sum(axis=1) - 1
        # An arm with fewer degrees of freedom than `error` is empty, or too small to be in the test.
        terms = share * (share_of_dose + _KAPPA * np.maximum(1 - leverage, 0)) / np.maximum(arm_df, error.df)
        inverse = terms.sum(axis=1).max(axis=0)
        return np.where((error.df > 0) & (inverse > 0), 1 / inverse, error.df)

    def _planned_df(self, n: Floats) -> Floats:
        return floats(np.where(n >= FEWEST_BY_ARM, n, n.max(axis=0)).min(axis=0) - 1)


def _shares(values: Floats) -> Floats:
    """Of their sum over the arms; 0 where that is 0. Values are [..., arm, data set]."""
    return floats(values / np.maximum(values.sum(axis=-2, keepdims=True), _TINY))


def _variances(arms: Arms) -> Floats:
    """Of the means; 0 for an empty arm."""
    return floats(1 / np.where(arms.weight > 0, arms.weight, np.inf))


def _guarded_variances(arms: Arms) -> Floats:
    """A tiny arm's variance is often far too low by chance, which would hide its share of a contrast's error, and so
    its few degrees of freedom. Here it has at least the variance that the average patient has."""
    own = _variances(arms)
    average = (_shares(arms.n) * arms.n * own).sum(axis=0)
    is_tiny = (arms.n > 0) & (arms.n < SMALL_BY_ARM)
    return np.where(is_tiny, np.maximum(own, average / np.maximum(arms.n, 1)), own)


def _arm_df(arms: Arms) -> Floats:
    """As estimated, or for patients with no responses yet as planned."""
    estimated = arms.covariance.arm_df if arms.covariance else None
    return arms.n - 1 if estimated is None else estimated


def as_arms(doses: Floats, values: Floats, matrix: Floats, *, n: Floats | None, df: float, over_placebo: bool) -> Arms:
    """With `over_placebo`, `n` alone has an entry for placebo, and that comes first."""
    if over_placebo:
        doses = np.append(0.0, doses)
        values = np.append(0.0, values)
        matrix = linalg.block_diag(floats([_PINNED * _least_variance(matrix)]), matrix)
    order = np.argsort(doses)
    sizes = np.ones(doses.size) if n is None else n
    return Arms(
        dose=column(doses[order] + 0.0),
        n=column(sizes[order]),
        mean=column(values[order]),
        within=np.zeros(1),
        observations=int(sizes.sum()),
        covariance=Covariance.of(matrix[np.ix_(order, order)][None], floats([df])),
        over_placebo=over_placebo,
        counted=n is not None,
    )


def _least_variance(matrix: Floats) -> float:
    """A lower bound for the least eigenvalue, which rounding would lose beside a far larger variance."""
    return float(np.linalg.eigvalsh(matrix / diagonal_scale(matrix))[0] * np.diag(matrix).min())
