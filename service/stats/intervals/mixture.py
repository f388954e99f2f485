"""The interval of Theorem 2, and the covariance of its Corollary.

Given the pilot, the final estimate is asymptotically normal with covariance σ²·M(ξ₂, θ)⁻¹/n. The pilot is
small, so ξ₂ stays random and the limit is a mixture of normals, one for each pilot that might have been.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from service.stats.arms import Arms
from service.stats.arrays import Floats, floats, pick, widen
from service.stats.compiled.jit import kernel
from service.stats.draws import draw_pilots
from service.stats.estimands import Estimands
from service.stats.fitting.grid import Grid
from service.stats.fitting.search import batch_size, batch_tolerance, fit
from service.stats.information import information
from service.stats.intervals.reference import Reference
from service.stats.intervals.wald import symmetric
from service.stats.rules import Rule

# The tail probability is tabulated against log z, this far on either side of the critical value.
_TABLE_REACH, _TABLE_SIZE = 14.0, 8193


@dataclass(frozen=True)
class Trial:
    """What the mixture must know of the procedure to run its first half again."""

    rule: Rule
    pilot: Arms  # for its design
    grid: Grid
    patients: int  # in both stages


@dataclass(frozen=True)
class Mixture:
    errors: Floats  # [estimand, data set, draw]: the standard deviation of each component
    # The rest are means over all draws, for the analysis of one data set.
    pilot_at_bound: float
    fell_back: float
    asymptotic_covariance: Floats  # σ²·E[M⁻¹]
    inverse_information: Floats  # σ²·(E[M])⁻¹

    def interval(self, estimands: Estimands, theta: Floats, reference: Reference) -> Floats:
        return symmetric(estimands, theta, half_width(self.errors, reference))


def mixture(
    trial: Trial,
    estimands: Estimands,
    theta: Floats,
    variance: Floats,
    draws: int,
    random: np.random.Generator,
) -> Mixture:
    """Redraw the pilot at each final estimate, refit each draw, and apply the rule to it."""
    curve, rule, size = trial.rule.curve, trial.rule, theta.shape[1]
    expected, gradients = curve.mean(trial.pilot.dose, theta)[0], estimands.gradients(theta)
    errors = np.empty((len(gradients), size * draws))
    at_bound, fell_back, sums = 0, 0, np.zeros((2, curve.size, curve.size))
    step = batch_size(trial.grid)
    for start in range(0, size * draws, step):
        owner = np.arange(start, min(start + step, size * draws)) // draws
        noise = pick(variance, owner)
        pilots = draw_pilots(
            trial.pilot,
            pick(expected, owner),
            np.sqrt(noise),
            owner.size,
            random,
            random if rule.estimates_sigma else None,
        )
        estimates = fit(trial.grid, pilots, tolerance=batch_tolerance(float(np.fmin.reduce(noise)))).theta
        designs = rule.design(pilots, estimates)
        fell_back += int(np.broadcast_to(designs.fell_back, owner.size).sum())
        designs = rule.space.informing(designs, trial.pilot)
        stage2 = information(curve, designs.dose, designs.weight, pick(theta, owner))
        errors[:, start : start + step] = np.sqrt(noise / trial.patients * stage2.variance(pick(gradients, owner)))
        at_bound += int(curve.on_edge(estimates).sum())
        sums += [widen(matrix, owner.size).sum(axis=2) for matrix in (stage2.inverse, stage2.matrix)]
    mean_inverse, mean_matrix = sums / (size * draws)
    return Mixture(
        errors.reshape(-1, size, draws),
        at_bound / (size * draws),
        fell_back / (size * draws),
        variance[0] * mean_inverse,
        variance[0] * invert(mean_matrix),
    )


def invert(matrix: Floats) -> Floats:
    """The inverse of an information matrix, whatever the units of its parameters; NaN if it has none."""
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    unit = matrix / scale
    if not np.isfinite(unit).all() or np.linalg.cond(unit) > 1e14:
        return np.full_like(matrix, np.nan)
    inverse: Floats = np.linalg.inv(unit) / scale
    return (inverse + inverse.T) / 2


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
