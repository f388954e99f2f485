"""Target doses and effects. An effect is η(x) − η(0), and the dose range runs from 0 to the largest dose."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from service.stats.arrays import Floats, column, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import kernel, routine
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, sqrt, store, where
from service.stats.compiled.program import Machine, output, run, set_parameter
from service.stats.curves.curve import Curve


@dataclass(frozen=True)
class Target:
    """`ed`: the least dose with this fraction of the largest effect. `td`: the least dose with this effect.
    `effect`: the effect at this dose."""

    kind: Literal["ed", "td", "effect"]
    amount: float
    top: float

    @property
    def label(self) -> str:
        if self.kind == "ed":
            return f"{100 * self.amount:g}% of its largest effect"
        return f"an effect of {self.amount:g}" if self.kind == "td" else f"the effect at dose {self.amount:g}"

    def value(self, curve: Curve, theta: Floats) -> Floats:
        """[data set]; NaN where the curve does not reach the effect within the range."""
        if self.kind == "effect":
            ends = curve.mean(column([0, self.amount]), theta)[0]
            return floats(ends[1] - ends[0])
        return floats(self._doses(curve, theta)[0])

    def gradient(self, curve: Curve, theta: Floats) -> Floats:
        """[parameter, data set], by the implicit function theorem. A peak's own movement adds nothing."""
        if self.kind == "effect":
            ends = curve.gradient(column([0, self.amount]), theta)
            return floats(ends[:, 1] - ends[:, 0])
        doses = self._doses(curve, theta)
        at_target, at_peak, at_zero = curve.gradient(np.vstack([doses, 0 * doses[0]]), theta).transpose(1, 0, 2)
        wanted = self.amount * (at_peak - at_zero) if self.kind == "ed" else 0.0
        change = wanted - (at_target - at_zero)
        # A parameter that only scales the effect cancels in an `ed`. Rounding must not leave a trace of it.
        change[np.abs(change) <= 1e-9 * np.abs(wanted)] = 0.0
        return floats(change / curve.mean_and_slope(doses[:1], theta)[1] + 0 * doses[0])

    def _doses(self, curve: Curve, theta: Floats) -> Floats:
        """The target dose, and the dose with the largest effect."""
        nodes = self.top * _fractions(curve.family.monotone)
        doses, machine = np.empty((2, theta.shape[1])), curve.mean_and_slope.machine()
        _target_doses(machine, nodes, scratch(nodes.size), self.kind == "ed", self.amount, floats(theta), doses)
        return doses


@lru_cache(maxsize=2)
def _fractions(monotone: bool) -> Floats:
    return floats([0, 1]) if monotone else np.union1d(np.linspace(0, 1, 49), np.geomspace(1e-6, 0.015, 15))


@kernel
def _target_doses(
    curve: Machine, nodes: Floats, effects: Floats, relative: bool, amount: float, theta: Floats, doses: Floats
) -> None:
    for start in range(0, doses.shape[1], WIDTH):
        for j in range(len(theta)):
            set_parameter(curve, j, read(theta[j], start))
        run(curve, spread(0.0))
        placebo = output(curve, 0)
        largest = before = peak = after = spread(0.0)
        sign = spread(np.sign(amount))
        for node in range(1, len(nodes)):
            run(curve, spread(nodes[node]))
            effect = output(curve, 0) - placebo
            store(effects[node], effect)
            size = abs(effect) if relative else sign * effect
            higher = size > largest
            largest, peak = where(higher, size, largest), where(higher, nodes[node], peak)
            before = where(higher, nodes[node - 1], before)
            after = where(higher, nodes[min(node + 1, len(nodes) - 1)], after)
            sign = where(higher, where(effect < 0.0, -1.0, 1.0), sign)
        if len(nodes) > 2:
            summit = _summit(curve, sign, before, after)
            run(curve, summit)
            size = sign * (output(curve, 0) - placebo)
            peak, largest = where(size > largest, summit, peak), most(size, largest)
        level = amount * largest if relative else spread(abs(amount))
        reached = (largest >= level * (1 - 1e-12)) & (level > 0.0)
        low, high = spread(0.0), peak
        for node in range(1, len(nodes)):
            high = where(sign * load(effects[node]) >= level, least(nodes[node], high), high)
            low = where(high > nodes[node], nodes[node], low)
        dose = _crossing(curve, sign, placebo + sign * level, where(reached, low, high), high)
        write(doses[0], start, where(reached, dose, np.nan))
        write(doses[1], start, peak)


@routine
def _summit(curve: Machine, sign: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Bisect on the slope. The height of a peak is right to the square of the error in its place."""
    for _ in range(26):
        middle = 0.5 * (low + high)
        run(curve, middle)
        rising = sign * output(curve, 1) > 0.0
        low, high = where(rising, middle, low), where(rising, high, middle)
    return 0.5 * (low + high)


@routine
def _crossing(curve: Machine, sign: Lanes, wanted: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Newton's method inside a bracket. It falls back on the geometric middle: a crossing can be very near 0."""
    dose, move = 0.5 * (low + high), high - low
    for _ in range(200):
        searching = abs(move) > 1e-13 * dose
        if not anywhere(searching):
            break
        run(curve, dose)
        excess = output(curve, 0) - wanted
        beyond = sign * excess >= 0.0
        low, high = where(beyond, low, dose), where(beyond, dose, high)
        newton = dose - excess / output(curve, 1)
        useful = (newton >= low) & (newton <= high) & (newton > 0.0) & (abs(newton - dose) <= 0.7 * abs(move))
        following = where(useful, newton, most(sqrt(low) * sqrt(high), high / 8.0))
        move = where(searching, following - dose, 0.0)
        dose = where(searching, following, dose)
    return dose
