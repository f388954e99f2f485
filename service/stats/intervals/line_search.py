"""Roots and maxima of many functions of one variable at once."""

from collections.abc import Callable

import numpy as np

from service.stats.arrays import Floats, Integers


def last_inside(
    function: Callable[[Integers, Floats], Floats], inside: Floats, outside: Floats, tolerance: float
) -> Floats:
    """A point where the function is within the tolerance below zero, by the Anderson–Björck method.

    `function(which, x)` gives the values at x of the functions numbered `which`.
    `inside` and `outside` are [point or value, function], with values at most and above zero.
    """
    found = inside[0].copy()
    which = np.arange(inside.shape[1])
    shift = tolerance / 2
    older = outside[0]
    older_value = outside[1] + shift
    newer = inside[0]
    newer_value = inside[1] + shift
    for _ in range(100):
        going = np.flatnonzero((np.abs(newer_value) > shift) & (np.abs(newer - older) > 1e-14 * np.abs(newer)))
        if not going.size:
            break
        if going.size < which.size:
            which = which[going]
            older = older[going]
            older_value = older_value[going]
            newer = newer[going]
            newer_value = newer_value[going]
        share = newer_value / (newer_value - older_value)
        point = newer + np.where((share > 1e-12) & (share < 1), share, 0.5) * (older - newer)
        value = function(which, point) + shift
        crossed = (value > 0) != (newer_value > 0)
        damping = 1 - value / newer_value
        older = np.where(crossed, newer, older)
        older_value = np.where(crossed, newer_value, older_value * np.where(damping > 0.01, damping, 0.5))
        newer = point
        newer_value = value
        found[which] = np.where(value <= shift, point, found[which])
    return np.asarray(found)


def climb(function: Callable[[Floats], Floats], nodes: Floats, values: Floats, rounds: int) -> Floats:
    """The maximum of each function, from its `values` [node, function] and a few steps of parabolic search."""
    which = np.arange(values.shape[1])
    best = values.argmax(axis=0)
    bracket = [np.maximum(best - 1, 0), best, np.minimum(best + 1, nodes.size - 1)]
    left, middle, right = (nodes[i] for i in bracket)
    low, top, high = (values[i, which] for i in bracket)
    for _ in range(rounds):
        back = middle - left
        ahead = right - middle
        pull_back = back * (top - high)
        pull_ahead = ahead * (top - low)
        move = (ahead * pull_ahead - back * pull_back) / (2 * (pull_back + pull_ahead))
        golden = 0.382 * np.where(ahead > back, ahead, -back)
        point = middle + np.where(np.abs(move) > 1e-3 * np.minimum(back, ahead), move, golden)
        value = function(point)
        better = value > top
        onward = point > middle
        # Whichever of the two is lower becomes the end on its side.
        loser = np.where(better, middle, point)
        loser_value = np.where(better, top, value)
        on_left = better == onward
        left = np.where(on_left, loser, left)
        low = np.where(on_left, loser_value, low)
        right = np.where(on_left, right, loser)
        high = np.where(on_left, high, loser_value)
        middle = np.where(better, point, middle)
        top = np.where(better, value, top)
    return np.asarray(top)
