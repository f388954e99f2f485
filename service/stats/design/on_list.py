"""The optimal design on a list of doses."""

import numpy as np

from service.stats.arrays import Floats, Integers, column, floats, stacked, widen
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
    limits = space.limits_by_dose()
    if space.doses.size <= SHORT_LIST:
        dose = column(space.doses)
        weight = _weights(objective, column(space.doses), limits, precision)
    else:
        dose, weight, limits = _on_long_list(objective, space.doses, limits, precision)
    least, most = limits[:, :, None]
    weight = np.where(weight > space.negligible, weight, 0)
    weight = np.clip(weight, least, most)
    return Designs(dose=dose, weight=weight / weight.sum(axis=0), limits=limits, fell_back=objective.fell_back)


def _weights(objective: Objective, dose: Floats, limits: Floats, precision: Precision) -> Floats:
    tolerance = 1e-12 if precision.is_full and objective.atoms == 1 else 1e-10
    return best_weights(objective, dose, limits, tolerance)


def _on_long_list(
    objective: Objective, doses: Floats, limits: Floats, precision: Precision
) -> tuple[Floats, Floats, Floats]:
    """Weigh a coarse ladder, then the doses in use beside their neighbours at ever shorter strides.

    Returns the doses, their weights and their limits. Doses that have shares come first.
    """
    pinned = (limits[0] > 0) | (limits[1] < 1)
    pins = column(doses[pinned])
    free = doses[~pinned]
    per_parameter = 2 if objective.atoms == 1 else 4
    keep = min(per_parameter * objective.parameters, free.size)
    rungs = column(np.linspace(0, 1, 48 if precision.is_full else 24))
    ladder = trace(objective, free).index_at(widen(rungs, objective.size)).round().astype(np.int64)

    def with_limits(rows: int) -> Floats:
        return np.hstack([limits[:, pinned], np.tile([[0.0], [1.0]], rows)])

    tried = ladder
    stride = max(free.size // 24, 1)
    rounds = stride.bit_length() + (24 if precision.is_full else 4)
    used_before = None
    for _ in range(rounds):
        weight = _weights(objective, stacked(pins, free[tried]), with_limits(len(tried)), precision)
        total = _weight_by_dose(tried, weight[len(pins) :], free.size)
        heaviest = np.argpartition(-total, keep - 1, axis=1)[:, :keep]
        best = np.sort(heaviest, axis=1).T
        used = total > 1e-5
        if used_before is not None and np.array_equal(used, used_before):
            break
        used_before = used if stride == 1 else None
        to_try = [best, best - stride, best + stride]
        if precision.is_full:
            to_try.append(ladder)
        tried = np.clip(np.vstack(to_try), 0, free.size - 1)
        stride = (stride + 1) // 2
    dose = stacked(pins, floats(free[best]))
    kept_limits = with_limits(keep)
    return dose, _weights(objective, dose, kept_limits, precision), kept_limits


def _weight_by_dose(tried: Integers, weight: Floats, doses: int) -> Floats:
    """[member, dose], from indices and weights [row, member]. One dose may have been tried in several rows."""
    size = tried.shape[1]
    cell = tried + doses * np.arange(size)
    return floats(np.bincount(cell.ravel(), weight.ravel(), size * doses)).reshape(size, doses)
