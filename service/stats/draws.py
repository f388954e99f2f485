"""Simulated stages. Only arm means and the within-arm sum of squares are drawn: they are sufficient."""

import numpy as np
from numpy.random import Generator

from service.stats.arms import Arms
from service.stats.arrays import Floats, floats


def draw_pilots(
    design: Arms, expected: Floats, sigma: Floats, size: int, for_means: Generator, for_spread: Generator | None
) -> Arms:
    """Pilots on a shared design, around the `expected` arm means. The spread within arms is drawn only if asked."""
    mean = for_means.standard_normal((len(design.dose), size))
    mean *= sigma / np.sqrt(design.n)
    mean += expected
    df = design.observations - len(design.dose)
    within = sigma**2 * for_spread.chisquare(df, size) if for_spread and df else np.zeros(1)
    return Arms(design.dose, design.n, mean, floats(within), design.observations)
