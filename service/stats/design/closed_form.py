"""The D-optimal design of a hyperbola, such as the Emax curve, on a range, which needs no search."""

from collections.abc import Sequence

import numpy as np

from service.stats.arrays import Floats, column, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.elementary import exp
from service.stats.compiled.expression import ONE
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, anywhere, load, spread, store, where
from service.stats.curves.curve import Curve
from service.stats.design.space import Designs, Space


def has_closed_form(curves: Sequence[Curve], space: Space) -> bool:
    unconstrained = space.doses is None and not space.shares and not space.may_be_singular
    hyperbola = len(curves) == 1 and curves[0].half_effect_dose is not None
    return hyperbola and unconstrained and curves[0].link.is_identity and space.scale is ONE


def three_doses(space: Space, ed50: Floats, weight: Floats) -> Designs:
    """Equal weights on both ends of the range and a middle dose, for `ed50` and `weight` [atom, member]."""
    low = space.low
    high = space.high
    middle = middle_dose(ed50[0], low, high) if len(weight) == 1 else average_middle_dose(ed50, weight, low, high)
    dose = np.empty((3, middle.size))
    dose[0] = low
    dose[1] = middle
    dose[2] = high
    return Designs(dose, column([1 / 3] * 3))


def middle_dose(ed50: Floats, low: float, high: float) -> Floats:
    """The D-optimal design has a third of the patients here, and a third at each end (the paper's x*)."""
    return (high * (low + ed50) + low * (high + ed50)) / (low + high + 2 * ed50)


def average_middle_dose(ed50: Floats, weight: Floats, low: float, high: float) -> Floats:
    """The middle dose x of the three-dose design with the best mean of log det M over ed50 [atom, member].

    With u = (x − low)/(high − x) and k = (low + ed50)/(high + ed50), log det M is 2·log(u/(u + k)²) plus a
    constant. That is concave in log u, and its mean is greatest where the mean of u/(u + k) is a half.
    """
    k = floats((low + ed50) / (high + ed50))
    odds = np.empty(weight.shape[1])
    _solve_odds(k, floats(weight), float(np.log(np.nanmin(k))), scratch(2, len(k)), odds)
    return (low + high * odds) / (1 + odds)


@kernel
def _solve_odds(k: Floats, weight: Floats, lowest: float, block: Floats, odds: Floats) -> None:
    """Newton's method on log u, kept inside a bracket. `lowest` is the least log k."""
    ratios = block[0]
    weights = block[1]
    for start in range(0, odds.size, WIDTH):
        for atom in range(len(k)):
            store(ratios[atom], read(k[atom], start))
            store(weights[atom], read(weight[atom], start))
        low = spread(lowest - 0.1)
        high = spread(0.1)
        guess = spread(max(lowest / 2, -2.0))
        for _ in range(60):
            u = exp(guess)
            excess = spread(-0.5)
            slope = spread(0.0)
            for atom in range(len(k)):
                share = u / (u + load(ratios[atom]))
                weighted = load(weights[atom]) * share
                excess += weighted
                slope += weighted * (1.0 - share)
            low = where(excess < 0.0, guess, low)
            high = where(excess < 0.0, high, guess)
            newton = guess - excess / slope
            guess = where((newton >= low) & (newton <= high), newton, 0.5 * (low + high))
            if not anywhere(abs(excess) > 1e-5 * slope):  # the step just taken squares this error
                break
        write(odds, start, exp(guess))
