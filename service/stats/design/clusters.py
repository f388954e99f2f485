"""From weights on many nearby places to a few support points."""

import math

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.compiled.jit import inline, kernel


def cluster(place: Floats, weight: Floats, radius: Floats, count: int, faint: float) -> tuple[Floats, Floats]:
    """The places and weights [point, member] of at most `count` points, ascending; spare ones have no weight.

    Weights under `faint` are dropped. Neighbours within the radius merge, then those that cost least by Ward's
    measure. A merged point lies at the weighted mean, which keeps the information to first order.
    """
    order = np.argsort(place, axis=0, kind="stable")
    rows = floats(np.stack([np.take_along_axis(each, order, axis=0).T for each in (place, weight)], axis=1))
    found = np.empty((2, count, place.shape[1]))
    _cluster(rows, floats(radius), faint, found)
    return found[0], found[1]


@kernel
def _cluster(rows: Floats, radius: Floats, faint: float, found: Floats) -> None:
    for b in range(len(rows)):
        place, weight = rows[b, 0], rows[b, 1]
        used, at_start, at_end = 0, 0.0, 0.0
        for i in range(len(place)):
            if weight[i] > faint:
                at_start += weight[i] if place[i] <= 0 else 0.0
                at_end += weight[i] if place[i] >= 1 else 0.0
                place[used], weight[used] = place[i], weight[i]
                used += 1
        while used > 1:
            left = _pair_to_merge(place, weight, used, radius[b], used > found.shape[1])
            if left < 0:
                break
            total = weight[left] + weight[left + 1]
            place[left] += (place[left + 1] - place[left]) * weight[left + 1] / total
            weight[left], used = total, used - 1
            for i in range(left + 1, used):
                place[i], weight[i] = place[i + 1], weight[i + 1]
        # A point that lies mostly on an end of the range is that end.
        if used and at_start > 0.4 * weight[0]:
            place[0] = 0.0
        if used and at_end > 0.4 * weight[used - 1]:
            place[used - 1] = 1.0
        for i in range(found.shape[1]):
            found[0, i, b] = place[min(i, used - 1)] if used else 0.5
            found[1, i, b] = weight[i] if i < used else 0.0


@inline
def _pair_to_merge(place: Floats, weight: Floats, used: int, radius: float, must: bool) -> int:
    nearest, cheapest, least_gap, least_cost = -1, -1, radius, math.inf
    for i in range(used - 1):
        gap = place[i + 1] - place[i]
        cost = gap * gap * weight[i] * weight[i + 1] / (weight[i] + weight[i + 1])
        if gap < least_gap:
            nearest, least_gap = i, gap
        if cost < least_cost:
            cheapest, least_cost = i, cost
    return cheapest if nearest < 0 and must else nearest
