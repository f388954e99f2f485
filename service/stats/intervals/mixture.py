"""The interval of Theorem 2, and the covariance of its Corollary.

Given the pilot, the final estimate is asymptotically normal with covariance σ²·M(ξ₂, θ)⁻¹/n. The pilot is
small, so ξ₂ stays random and the limit is a mixture of normals, one for each pilot that might have been.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from service.stats.arrays import Floats, floats, pick, widen
from service.stats.compiled.jit import kernel
from service.stats.curves.estimands import Estimands
from service.stats.endpoints.normal import draw_pilots
from service.stats.endpoints.reference import Reference
from service.stats.fitting.information import information, invert
from service.stats.fitting.search import batch_tolerance
from service.stats.intervals.method import Adaptation, Fitted, Limits, Method, symmetric
from service.stats.rules.rule import Rule

# The tail probability is tabulated against log z, this far on either side of the critical value.
_TABLE_REACH, _TABLE_SIZE = 14.0, 8193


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
        "been placed on the pilot, by redrawing the pilot and applying the rule again."
    )
    needs_information = needs_adaptation = True

    def nested_draws(self, rule: Rule) -> int:
        return self.draws if rule.adapts else 0

    def seconds(self, estimands: Estimands, adaptation: Adaptation, arms: int) -> float:
        return max(self.nested_draws(adaptation.rule), 1) * draw_seconds(adaptation)

    def limits(self, fitted: Fitted) -> MixtureLimits:
        """Redraw the pilot at each final estimate, refit each draw, and apply the rule to it."""
        assert fitted.adaptation is not None
        (rule, pilot, fitter), theta, random = fitted.adaptation, fitted.fits.theta, fitted.random
        curve, size, step = fitted.estimands.curve, theta.shape[1], fitter.batch_size
        draws = self.draws if rule.adapts or fitted.thorough else 1  # else only `pilot_at_bound` needs more
        expected, gradients = curve.mean(pilot.dose, theta)[0], fitted.estimands.gradients(theta)
        errors = np.empty((len(gradients), size * draws))
        at_bound, fell_back, sums = 0, 0, np.zeros((2, curve.size, curve.size))
        for start in range(0, size * draws, step):
            owner = np.arange(start, min(start + step, size * draws)) // draws
            noise, spread = pick(fitted.variance, owner), rule.estimates_sigma
            pilots = draw_pilots(pilot, pick(expected, owner), np.sqrt(noise), owner.size, random, spread=spread)
            refitted = fitter.fit(pilots, batch_tolerance(float(np.fmin.reduce(noise))))
            designs = rule.design(refitted)
            fell_back += int(np.broadcast_to(designs.fell_back, owner.size).sum())
            designs = rule.space.informing(designs, pilot)
            stage2 = information(curve, designs.dose, designs.weight, pick(theta, owner))
            variances = noise / fitted.arms.patients * stage2.variance(pick(gradients, owner))
            errors[:, start : start + step] = np.sqrt(variances)
            at_bound += int(curve.on_edge(refitted.theta).sum())
            sums += [widen(matrix, owner.size).sum(axis=2) for matrix in (stage2.inverse, stage2.matrix)]
        components, (mean_inverse, mean_matrix) = errors.reshape(-1, size, draws), sums / (size * draws)
        return MixtureLimits(
            symmetric(fitted, half_width(components, fitted.reference)),
            errors=components,
            pilot_at_bound=at_bound / (size * draws),
            fell_back=fell_back / (size * draws),
            asymptotic_covariance=fitted.variance[0] * mean_inverse,
            inverse_information=fitted.variance[0] * invert(mean_matrix),
        )


def draw_seconds(adaptation: Adaptation) -> float:
    """For one redrawn pilot."""
    arms = len(adaptation.pilot.dose)
    return adaptation.fitter.seconds(arms) + adaptation.rule.seconds(arms) + 1e-7


def half_width(errors: Floats, reference: Reference) -> Floats:
    """The q at which the mean over the last axis of P(Z > q/error) is α/2."""
    rows = floats(np.log(errors * reference.critical).reshape(-1, errors.shape[-1]))
    widths = np.empty(len(rows))
    _solve_widths(rows, _tail_table(reference), widths)
    return widths.reshape(errors.shape[:-1])


@lru_cache(maxsize=32)
def _tail_table(reference: Reference) -> Floats:
    z = reference.critical * np.exp(np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_SIZE))
    return reference.beyond(z) / reference.tail


@kernel
def _solve_widths(log_widths: Floats, table: Floats, widths: Floats) -> None:
    """Newton's method on log q, kept inside a bracket. Each component alone would give its `log_widths`."""
    per_unit = (_TABLE_SIZE - 1) / (2 * _TABLE_REACH)
    for row in range(len(widths)):
        low, high, total, count = math.inf, -math.inf, 0.0, 0
        for value in log_widths[row]:
            if abs(value) < math.inf:
                low, high, total, count = min(low, value), max(high, value), total + value, count + 1
        if count == 0:  # every component is infinite, zero or undefined
            widths[row] = math.exp(log_widths[row, 0])
            continue
        low, high, guess = low - _TABLE_REACH, high + _TABLE_REACH, total / count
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
            low, high = (guess, high) if excess > 0 else (low, guess)
            step = -excess * tail / slope
            if abs(excess) < 1e-7:
                guess += step
                break
            guess = guess + step if low < guess + step < high else (low + high) / 2
        widths[row] = math.exp(guess) if guess < ceiling - 1e-3 else math.inf
