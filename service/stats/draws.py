"""Simulated stages. Only arm means and the within-arm sum of squares are drawn: they are sufficient."""

import numpy as np

from service.stats.arms import Arms
from service.stats.arrays import Floats, floats


def draw_pilots(
    design: Arms, expected: Floats, sigma: Floats, size: int, random: np.random.Generator, *, spread: bool
) -> Arms:
    """Pilots on a shared design, around the `expected` arm means. Without `spread`, nothing is drawn within arms."""
    mean = random.standard_normal((len(design.dose), size))
    mean *= sigma / np.sqrt(design.n)
    mean += expected
    df = design.observations - len(design.dose)
    within = sigma**2 * random.chisquare(df, size) if spread and df else np.zeros(1)
    return Arms(design.dose, design.n, mean, floats(within), design.observations)
