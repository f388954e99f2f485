"""The interval of Theorem 2, and the covariance of its Corollary.

Given the pilot, the final estimate is asymptotically normal with covariance σ²·M(ξ₂, θ)⁻¹/n. The pilot is
small, so ξ₂ stays random and the limit is a mixture of normals, one for each pilot that might have been.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from service.stats.arrays import Floats, Integers, floats, pick, widen
from service.stats.compiled.jit import kernel
from service.stats.curves.estimands import Estimands
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Reference
from service.stats.fitting.averaging import Fitter
from service.stats.fitting.information import information, invert
from service.stats.intervals.method import Adaptation, Fitted, Limits, Method, batches_of_draws, owners, symmetric
from service.stats.precision import fast
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule

# The tail probability is tabulated against log z, this far on either side of the critical value.
_TABLE_REACH = 14.0
_TABLE_SIZE = 8193


@dataclass(frozen=True, kw_only=True)
class MixtureLimits(Limits):
    errors: Floats  # [estimand, data set, draw]: the standard deviation of each component
    # The rest are means over all draws, for the analysis of one data set.
    pilot_at_bound: float
    fell_back: float
    asymptotic_covariance: Floats  # σ²·E[M⁻¹]
    inverse_information: Floats  # σ²·(E[M])⁻¹


class Mixture(Method):
    name = "mixture"
    description = (
        "The mixture interval (Flournoy, May and Tommasi, arXiv:1812.03970, Theorem 2) allows for stage 2 having "
        "been allocated on the pilot, by redrawing the pilot and applying the rule again."
    )
    needs_information = needs_adaptation = True

    def nested_draws(self, rule: type[Rule]) -> int:
        return self.draws if rule.adapts else 0

    def seconds(self, estimands: Estimands, fitter: Fitter, arms: int, adaptation: Adaptation | None) -> float:
        if adaptation is None:
            return 0.0
        draws = max(self.nested_draws(type(adaptation.rule)), 1)
        return draws * draw_seconds(adaptation)

    def limits(self, fitted: Fitted) -> MixtureLimits:
        """Redraw the pilot at each final estimate, refit each draw, and apply the rule to it."""
        assert fitted.adaptation is not None
        rule, pilot, fitter = fitted.adaptation
        curve = fitted.estimands.curve
        theta = fitted.fits.theta
        gradients = fitted.estimands.gradients(theta)
        errors = []
        at_bound = 0
        fell_back = 0
        sum_of_inverses = np.zeros((curve.size, curve.size))
        sum_of_matrices = np.zeros((curve.size, curve.size))
        for owner, pilots in self._redrawn_pilots(fitted, fitted.adaptation):
            variance = pick(fitted.variance, owner)
            precision = fast(float(np.fmin.reduce(variance)))
            refitted = fitter.fit(pilots, precision)
            designs = rule.design(Evidence.of_fits(refitted), precision)
            informing = rule.space.informing(designs, pilot)
            stage2 = information(curve, informing.dose, informing.weight, pick(theta, owner))
            variances = variance / fitted.arms.patients * stage2.variance(pick(gradients, owner))
            errors.append(widen(np.sqrt(variances), owner.size))
            at_bound += int(curve.on_edge(refitted.theta).sum())
            fell_back += int(np.broadcast_to(designs.fell_back, owner.size).sum())
            sum_of_inverses += widen(stage2.inverse, owner.size).sum(axis=2)
            sum_of_matrices += widen(stage2.matrix, owner.size).sum(axis=2)
        components = np.hstack(errors).reshape(len(gradients), theta.shape[1], -1)
        total = components[0].size
        return MixtureLimits(
            symmetric(fitted, half_width(components, fitted.reference)),
            errors=components,
            pilot_at_bound=at_bound / total,
            fell_back=fell_back / total,
            asymptotic_covariance=fitted.variance[0] * sum_of_inverses / total,
            inverse_information=fitted.variance[0] * invert(sum_of_matrices / total),
        )

    def _redrawn_pilots(self, fitted: Fitted, adaptation: Adaptation) -> Iterator[tuple[Integers, Arms]]:
        """Batches of pilots about each data set's fitted curve, with the data set that each is for."""
        rule, pilot, fitter = adaptation
        expected = fitted.estimands.curve.mean(pilot.dose, fitted.fits.theta)[0]
        if not (rule.adapts or fitted.precision.is_full):  # one design whatever the pilot: only a report needs more
            yield np.arange(expected.shape[1]), replace(pilot.design, mean=expected)
            return
        k = len(pilot.dose)
        df = int(pilot.free[0]) - k
        for batch in batches_of_draws(fitted.seeds, self.draws, fitter.batch_size):
            owner = owners(batch)
            variance = pick(fitted.variance, owner)
            mean = np.hstack([each.random.standard_normal((k, each.size)) for each in batch])
            mean *= np.sqrt(variance) / np.sqrt(pilot.n)
            mean += pick(expected, owner)
            within = np.zeros(1)
            if rule.estimates_sigma and df:
                within = variance * np.concatenate([each.random.chisquare(df, each.size) for each in batch])
            yield owner, Arms(pilot.dose, pilot.n, mean, floats(within), observations=pilot.observations)


def draw_seconds(adaptation: Adaptation) -> float:
    """For one redrawn pilot."""
    arms = len(adaptation.pilot.dose)
    return adaptation.fitter.seconds(arms) + adaptation.rule.seconds(arms) + 1e-7


def half_width(errors: Floats, reference: Reference) -> Floats:
    """The q at which the mean over the last axis of P(Z > q/error) is α/2."""
    rows = floats(np.log(errors * reference.critical).reshape(-1, errors.shape[-1]))
    widths = np.empty(len(rows))
    _solve_widths(rows, _tail_table(reference.level, reference.df.item()), widths)
    return widths.reshape(errors.shape[:-1])


@lru_cache(maxsize=32)
def _tail_table(level: float, df: float) -> Floats:
    reference = Reference(level, floats([df]))
    z = reference.critical * np.exp(np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_SIZE))
    return reference.survival(z) / reference.tail


@kernel
def _solve_widths(log_widths: Floats, table: Floats, widths: Floats) -> None:
    """Newton's method on log q, kept inside a bracket. Each component alone would give its `log_widths`."""
    per_unit = (_TABLE_SIZE - 1) / (2 * _TABLE_REACH)
    for row in range(len(widths)):
        low = math.inf
        high = -math.inf
        total = 0.0
        count = 0
        for value in log_widths[row]:
            if abs(value) < math.inf:
                low = min(low, value)
                high = max(high, value)
                total += value
                count += 1
        if count == 0:  # every component is infinite, zero or undefined
            widths[row] = math.exp(log_widths[row, 0])
            continue
        low -= _TABLE_REACH
        high += _TABLE_REACH
        guess = total / count
        ceiling = high
        for _ in range(80):
            tail = slope = 0.0
            for value in log_widths[row]:
                place = (guess - value + _TABLE_REACH) * per_unit
                place = min(place, _TABLE_SIZE - 1.001) if place > 0 else 0.0
                cell = int(place)
                rise = table[cell + 1] - table[cell]
                tail += table[cell] + rise * (place - cell)
                slope += rise * per_unit
            excess = math.log(tail / log_widths.shape[1])
            if excess > 0:
                low = guess
            else:
                high = guess
            step = -excess * tail / slope
            if abs(excess) < 1e-7:
                guess += step
                break
            guess = guess + step if low < guess + step < high else (low + high) / 2
        widths[row] = math.exp(guess) if guess < ceiling - 1e-3 else math.inf
