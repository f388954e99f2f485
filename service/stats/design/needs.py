"""Which parameters a design depends on."""

from functools import lru_cache

import numpy as np

from service.stats.arrays import Floats, column
from service.stats.curves.curve import Curve
from service.stats.curves.scaling import in_proportion
from service.stats.curves.targets import Target
from service.stats.design.space import Space
from service.stats.fitting.information import information


def needed_for_design(curve: Curve, space: Space) -> list[int]:
    """The nonlinear parameters, and those linear ones that do more than scale a gradient."""
    if not curve.link.is_identity:  # the variance of a response depends on every one
        return list(range(curve.size))
    low = 0.0 if space.low == space.high or space.target else space.low
    return _needed(curve, low, space.high, space.target)


@lru_cache(maxsize=64)
def _needed(curve: Curve, low: float, high: float, target: Target | None) -> list[int]:
    """Found by trying: does changing a parameter change how two designs compare, at θ all over the box?"""
    doses = column(Space(n=1, low=low, high=high).nodes(32))
    even = np.ones_like(doses)
    rising = column(np.linspace(1, 30, doses.size))

    def comparison(theta: Floats) -> Floats:
        first = information(curve, doses, even, theta)
        second = information(curve, doses, rising, theta)
        if target is None:
            return first.log_determinant - second.log_determinant
        if target.kind == "td":  # it may be out of reach at every sample, so ask whether the effect changes
            return np.asarray(np.log(np.ptp(curve.mean(doses, theta)[0], axis=0)))
        gradient = target.gradient(curve, theta)[None]
        return np.asarray(np.log(first.variance(gradient) / second.variance(gradient))[0])

    needed = set(curve.nonlinear.tolist())
    if target:  # D-optimality may have to stand in
        needed.update(_needed(curve, low, high, None))
    samples = in_proportion(curve, curve.samples, (low, high))
    before = comparison(samples)
    for j in set(range(curve.size)) - needed:
        changed = samples.copy()
        changed[j] *= 1.7
        gaps = np.abs(comparison(changed) - before)
        if np.count_nonzero(gaps > 1e-6) > np.count_nonzero(gaps <= 1e-6):
            needed.add(j)
    return sorted(needed)
