"""Fixed nodes to integrate over. Nothing here is random, so an answer never varies."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats

_GOLDEN = (math.sqrt(5) - 1) / 2
_NEARLY_NORMAL = 10  # the gamma shape from which a cube root is
_NODES_FOR_SMALL_SHAPES = 24


class Nodes(NamedTuple):
    at: Floats
    weight: Floats


@lru_cache(maxsize=16)
def normal_nodes(count: int) -> Nodes:
    """Gauss–Hermite, for the standard normal distribution."""
    at, weight = np.polynomial.hermite_e.hermegauss(count)
    return Nodes(at, weight / weight.sum())


def gamma_nodes(shape: Floats, count: int) -> Nodes:
    """[member, node], for gamma distributions of scale 1 and these shapes [member].

    The cube root of such a variable is nearly normal (Wilson and Hilferty 1931), so a few Gauss–Hermite nodes do. A
    small shape has a long tail, and gets more nodes, evenly spread in the log.
    """
    shape = shape[:, None]
    if shape.min() >= _NEARLY_NORMAL:
        z, weight = normal_nodes(count)
        d = shape - 1 / 3
        at = d * (1 + z / np.sqrt(9 * d)) ** 3
        log_weight = np.log(weight) + z**2 / 2 + d * np.log(at / d) + d - at
    else:
        ends = np.log(special.gammaincinv(shape, [1e-5, 1 - 1e-6]))
        at = np.exp(np.linspace(ends[:, 0], ends[:, 1], _NODES_FOR_SMALL_SHAPES, axis=1))
        log_weight = shape * np.log(at) - at
    return Nodes(floats(at), floats(special.softmax(log_weight, axis=1)))


def golden_lattice(count: int) -> Floats:
    """[axis, node] in the unit square. Each margin is an even grid where `count` is a Fibonacci number."""
    index = np.arange(count)
    return np.stack([index + 0.5, index * round(count * _GOLDEN) % count + 0.5]) / count


def kronecker(dimensions: int, count: int) -> Floats:
    """[axis, point] in the unit cube. Every run of consecutive points is evenly spread (Richtmyer 1951)."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13][:dimensions])
    return floats((0.5 + np.outer(steps, np.arange(1, count + 1))) % 1)
