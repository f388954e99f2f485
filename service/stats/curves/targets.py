"""Target doses, effects and responses. An effect is η(x) − η(0), and doses run from 0 to the largest."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from service.stats.arrays import Floats, column, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import kernel, routine
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, sqrt, store, where
from service.stats.compiled.program import Machine, Program, output, run, set_parameter
from service.stats.curves.candidates import AveragedCurve
from service.stats.curves.curve import Curve
from service.stats.links import IDENTITY, Link

Kind = Literal["ed", "td", "dose", "effect", "mean"]
_LABELS = {
    "ed": "{percent:g}% of its largest effect",
    "td": "an effect of {amount:g}",
    "dose": "a response of {amount:g}",
    "effect": "the effect at dose {amount:g}",
    "mean": "the response at dose {amount:g}",
}
_FRACTION, _EFFECT, _RESPONSE = range(3)  # what a target dose must reach
_TARGET, _PEAK = range(2)  # rows of the doses that are found
_MEAN, _SLOPE = range(2)  # outputs of a curve's programs


@dataclass(frozen=True)
class Target:
    """The least dose with this fraction of the largest effect (`ed`), with this effect (`td`), or with this mean
    response (`dose`). Or, at this dose, the effect (`effect`) or the mean response (`mean`)."""

    kind: Kind
    amount: float
    top: float
    on_logit: bool = False  # for a logit curve: whether it is in log odds, and not in probability
    low: float = 0.0  # where the search for a `dose` starts: just above 0 for a curve that has no value there

    @property
    def is_dose(self) -> bool:
        return self.kind in ("ed", "td", "dose")

    @property
    def over_placebo(self) -> bool:
        return self.kind in ("ed", "td", "effect")

    @property
    def label(self) -> str:
        label = _LABELS[self.kind].format(amount=self.amount, percent=100 * self.amount)
        return f"{label} in log odds" if self.on_logit else label

    def response_range(self, link: Link) -> tuple[float, float]:
        """The values that its effect or response can take."""
        least, most = (IDENTITY if self.on_logit else link).response_range
        return (least - most, most - least) if self.over_placebo else (least, most)

    def value(self, curve: Curve | AveragedCurve, theta: Floats) -> Floats:
        """[data set]; NaN where the curve does not get there within the range."""
        curve = curve if self.on_logit else curve.response
        return floats(self._doses(curve, theta)[_TARGET]) if self.is_dose else self._at_dose(curve.mean, theta)[0]

    def gradient(self, curve: Curve, theta: Floats) -> Floats:
        """[parameter, data set]"""
        curve = curve if self.on_logit else curve.response
        if not self.is_dose:
            return self._at_dose(curve.gradient, theta)
        _, gradient = self.dose_and_gradient(curve, theta)
        return gradient

    def dose_and_gradient(self, curve: Curve, theta: Floats) -> tuple[Floats, Floats]:
        """By the implicit function theorem. A peak's own movement adds nothing."""
        curve = curve if self.on_logit else curve.response
        doses = self._doses(curve, theta)
        dose = doses[_TARGET]
        gradients = curve.gradient(np.vstack([doses, 0 * dose]), theta)
        at_target, at_peak, at_zero = gradients.transpose(1, 0, 2)
        wanted = self.amount * (at_peak - at_zero) if self.kind == "ed" else 0.0
        reached = at_target - at_zero if self.over_placebo else at_target
        change = wanted - reached
        # A parameter that only scales the effect cancels in an `ed`. Rounding must not leave a trace of it.
        change[np.abs(change) <= 1e-9 * np.abs(wanted)] = 0.0
        _, slope = curve.mean_and_slope(doses[:1], theta)
        return dose, floats(change / slope + 0 * dose)  # NaN where there is no target dose

    def _at_dose(self, program: Program, theta: Floats) -> Floats:
        found = program(column([self.amount]), theta)[:, 0]
        return floats(found - program(column([0]), theta)[:, 0] if self.over_placebo else found)

    def _doses(self, curve: Curve | AveragedCurve, theta: Floats) -> Floats:
        """The target dose, and for an `ed` the dose with the largest effect."""
        nodes = self.low + (self.top - self.low) * _fractions(curve.monotone)
        doses = np.empty((2, theta.shape[1]))
        goal = {"ed": _FRACTION, "td": _EFFECT, "dose": _RESPONSE}[self.kind]
        mean = curve.mean.machine()
        mean_and_slope = curve.mean_and_slope.machine()
        _target_doses(mean, mean_and_slope, nodes, scratch(nodes.size), goal, self.amount, floats(theta), doses)
        return doses


@lru_cache(maxsize=2)
def _fractions(monotone: bool) -> Floats:
    return floats([0, 1]) if monotone else np.union1d(np.linspace(0, 1, 49), np.geomspace(1e-6, 0.015, 15))


@kernel
def _target_doses(
    mean: Machine,
    curve: Machine,
    nodes: Floats,
    effects: Floats,
    goal: int,
    amount: float,
    theta: Floats,
    doses: Floats,
) -> None:
    """Scan the nodes for the largest effect, then close in on the first crossing. `curve` also gives the slope."""
    for start in range(0, doses.shape[1], WIDTH):
        for j in range(len(theta)):
            set_parameter(mean, j, read(theta[j], start))
            set_parameter(curve, j, read(theta[j], start))
        run(mean, spread(nodes[0]))
        placebo = output(mean, _MEAN)
        wanted = amount - placebo if goal == _RESPONSE else spread(amount)
        largest = spread(0.0)
        before = peak = after = spread(nodes[0])
        sign = where(wanted < 0.0, -1.0, 1.0)
        needed = spread(np.inf) if goal == _FRACTION else abs(wanted)
        scanned = 1
        while scanned < len(nodes) and anywhere(largest < needed):
            run(mean, spread(nodes[scanned]))
            effect = output(mean, _MEAN) - placebo
            store(effects[scanned], effect)
            size = abs(effect) if goal == _FRACTION else sign * effect
            higher = size > largest
            largest = where(higher, size, largest)
            peak = where(higher, nodes[scanned], peak)
            before = where(higher, nodes[scanned - 1], before)
            after = where(higher, nodes[min(scanned + 1, len(nodes) - 1)], after)
            sign = where(higher, where(effect < 0.0, -1.0, 1.0), sign)
            scanned += 1
        if len(nodes) > 2 and anywhere((largest < needed) & (largest > 0.0)):
            summit = _summit(curve, sign, before, after)
            run(mean, summit)
            size = sign * (output(mean, _MEAN) - placebo)
            peak = where(size > largest, summit, peak)
            largest = most(size, largest)
        if goal == _FRACTION:
            needed = amount * largest
        reached = (largest >= needed * (1 - 1e-12)) & (needed > 0.0)
        low = spread(nodes[0])
        high = peak
        for node in range(1, scanned):
            high = where(sign * load(effects[node]) >= needed, least(nodes[node], high), high)
            low = where(high > nodes[node], nodes[node], low)
        dose = _crossing(curve, sign, placebo + sign * needed, where(reached, low, high), high)
        otherwise = where(abs(wanted) <= 0.0, nodes[0], np.nan)  # no effect at all is reached at once
        write(doses[_TARGET], start, where(reached, dose, otherwise))
        write(doses[_PEAK], start, peak)


@routine
def _summit(curve: Machine, sign: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Bisect on the slope. The height of a peak is right to the square of the error in its place."""
    for _ in range(26):
        middle = 0.5 * (low + high)
        run(curve, middle)
        rising = sign * output(curve, _SLOPE) > 0.0
        low = where(rising, middle, low)
        high = where(rising, high, middle)
    return 0.5 * (low + high)


@routine
def _crossing(curve: Machine, sign: Lanes, wanted: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Newton's method inside a bracket. It falls back on the geometric middle: a crossing can be very near 0."""
    dose = 0.5 * (low + high)
    move = high - low
    for _ in range(200):
        searching = abs(move) > 1e-13 * dose
        if not anywhere(searching):
            break
        run(curve, dose)
        excess = output(curve, _MEAN) - wanted
        overshot = sign * excess >= 0.0
        low = where(overshot, low, dose)
        high = where(overshot, dose, high)
        newton = dose - excess / output(curve, _SLOPE)
        useful = (newton >= low) & (newton <= high) & (newton > 0.0) & (abs(newton - dose) <= 0.7 * abs(move))
        following = where(useful, newton, most(sqrt(low) * sqrt(high), high / 8.0))
        move = where(searching, following - dose, 0.0)
        dose = where(searching, following, dose)
    return dose
