"""The Emax curve, and its D-optimal design in closed form."""

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.elementary import exp
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, anywhere, load, spread, store, where
from service.stats.expression import DOSE, symbols
from service.stats.models.family import Bounds, Family

e0, emax, ed50 = symbols("e0 emax ed50")

EMAX = Family(
    name="emax",
    title="Emax",
    formula="e0 + emax * dose / (dose + ed50)",
    mean=e0 + emax * (DOSE / (DOSE + ed50)),
    parameters=("e0", "emax", "ed50"),
    bounds={"ed50": Bounds(1e-4, 10, in_dose_units=True)},
    positive=frozenset({"ed50"}),
)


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
    for start in range(0, odds.size, WIDTH):
        for atom in range(len(k)):
            store(block[0, atom], read(k[atom], start))
            store(block[1, atom], read(weight[atom], start))
        low, high, guess = spread(lowest - 0.1), spread(0.1), spread(max(lowest / 2, -2.0))
        for _ in range(60):
            u, excess, slope = exp(guess), spread(-0.5), spread(0.0)
            for atom in range(len(k)):
                share = u / (u + load(block[0, atom]))
                weighted = load(block[1, atom]) * share
                excess, slope = excess + weighted, slope + weighted * (1.0 - share)
            low, high = where(excess < 0.0, guess, low), where(excess < 0.0, high, guess)
            newton = guess - excess / slope
            guess = where((newton >= low) & (newton <= high), newton, 0.5 * (low + high))
            if not anywhere(abs(excess) > 1e-5 * slope):  # the step just taken squares this error
                break
        write(odds, start, exp(guess))
