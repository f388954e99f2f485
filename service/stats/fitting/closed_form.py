"""The fit of a hyperbola, such as the Emax curve, to three doses, which needs no scan."""

import numpy as np

from service.stats.arrays import floats
from service.stats.endpoints.arms import Arms
from service.stats.fitting.grid import Grid
from service.stats.fitting.starts import Starts


def has_exact_start(grid: Grid, arms: Arms) -> bool:
    hyperbola = grid.curve.half_effect_dose is not None and grid.curve.searched.size == 1
    three_doses = arms.shared and len(arms.dose) == 3 and arms.n.all() and len(set(arms.dose[:, 0])) == 3
    return bool(hyperbola and three_doses and arms.is_weighted_least_squares and arms.covariance is None)


def exact_start(grid: Grid, arms: Arms) -> Starts:
    """The ED50 whose curve passes through the means or, if that is out of bounds, the better bound.

    With slopes s₁ and s₂ from the first arm to the others, ED50 = (s₂x₂ − s₁x₁)/(s₁ − s₂). The centred shape turns one
    way as ED50 grows, by under half a turn, so the lack of fit has no other minimum between the bounds.
    """
    curve, x, y = grid.curve, arms.dose[:, 0], arms.mean
    first, second = (y[1] - y[0]) * (1 / (x[1] - x[0])), (y[2] - y[0]) * (1 / (x[2] - x[0]))
    position = curve.position(((second * x[2] - first * x[1]) / (first - second))[None])
    low, high = grid.axes[0][[0, -1]]
    shapes = arms.centred(curve.basis(arms.dose, curve.theta(grid.phi[:, [0, -1]]))[1])
    explained = np.abs(arms.on_means(shapes / np.linalg.norm(shapes, axis=0)).T @ (y - y[0]))
    bound = np.where(explained[1] > explained[0], high, low)
    position = np.where((position > low) & (position < high), position, bound)
    return Starts(np.arange(arms.size), floats(position), np.full_like(position, grid.spacing.min()))
