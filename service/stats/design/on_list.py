"""The optimal design on a list of doses."""

import numpy as np

from service.stats.arrays import Floats, column, floats, stacked
from service.stats.design.objective import Objective
from service.stats.design.path import trace
from service.stats.design.space import Designs
from service.stats.design.weights import best_weights
from service.stats.precision import Precision

# Up to this many doses are weighed all at once.
SHORT_LIST = 40


def on_list(objective: Objective, precision: Precision) -> Designs:
    space = objective.space
    assert space.doses is not None
    limits = np.stack([np.zeros(space.doses.size), np.ones(space.doses.size)])
    for share in space.shares:
        limits[:, np.searchsorted(space.doses, share.dose)] = share.least, share.most
    if space.doses.size <= SHORT_LIST:
        dose, weight = column(space.doses), _weights(objective, column(space.doses), limits, precision)
    else:
        dose, weight, limits = _on_long_list(objective, space.doses, limits, precision)
    weight = np.clip(np.where(weight > space.negligible, weight, 0), *limits[:, :, None])
    return Designs(dose, weight / weight.sum(axis=0), limits, objective.fell_back)


def _weights(objective: Objective, dose: Floats, limits: Floats, precision: Precision) -> Floats:
    return best_weights(objective, dose, limits, 1e-12 if precision.is_full and objective.atoms == 1 else 1e-10)


def _on_long_list(
    objective: Objective, doses: Floats, limits: Floats, precision: Precision
) -> tuple[Floats, Floats, Floats]:
    """Weigh a coarse ladder, then the doses in use beside their neighbours at ever shorter strides."""
    size, careful = objective.size, precision.is_full
    pinned = (limits[0] > 0) | (limits[1] < 1)
    free, pins = doses[~pinned], column(doses[pinned])
    keep = min((2 if objective.atoms == 1 else 4) * objective.parameters, free.size)
    rungs = np.linspace(0, 1, 48 if careful else 24)[:, None] + np.zeros(size)
    ladder = trace(objective, free).index_at(rungs).round().astype(np.int64)

    def with_limits(rows: int) -> Floats:
        return np.hstack([limits[:, pinned], np.tile([[0.0], [1.0]], rows)])

    tried, stride, before = ladder, max(free.size // 24, 1), None
    for _ in range(stride.bit_length() + (24 if careful else 4)):
        weight = _weights(objective, stacked(pins, free[tried]), with_limits(len(tried)), precision)
        total = np.bincount(
            (tried + free.size * np.arange(size)).ravel(), weight[len(pins) :].ravel(), size * free.size
        )
        total = total.reshape(size, free.size)
        best = np.sort(np.argpartition(-total, keep - 1, axis=1)[:, :keep], axis=1).T
        used = total > 1e-5
        if before is not None and np.array_equal(used, before):
            break
        before = used if stride == 1 else None
        tried = np.clip(np.vstack([best, best - stride, best + stride, *([ladder] * careful)]), 0, free.size - 1)
        stride = (stride + 1) // 2
    dose = stacked(pins, floats(free[best]))
    return dose, _weights(objective, dose, with_limits(keep), precision), with_limits(keep)
