"""Points to integrate over: evenly spread, and always the same."""

from functools import lru_cache

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats


@lru_cache(maxsize=8)
def normal_points(dimensions: int, count: int) -> Floats:
    """[dimension, point]: standard normal. The first row is in order."""
    points = _in_cube(dimensions, count)
    return floats(special.ndtri(points[:, np.argsort(points[0])] + 2.0**-31))


@lru_cache(maxsize=8)
def even_directions(dimensions: int, count: int, block: int) -> Floats:
    """Unit vectors [dimension, direction], in opposite pairs. Each block fills the gaps of those before it."""
    if dimensions == 1:
        return floats([[1, -1]])
    if dimensions == 2:  # on a circle, even steps are so exact that far fewer do
        steps = max(count // 16, 256)
        return _on_sphere(floats([(np.arange(steps) + 0.5) / steps]))
    points = _in_cube(dimensions - 1, count // 2, block)
    points[-1] /= 2  # half a turn, which the opposites complete
    half = _on_sphere(points)
    return floats(np.hstack([half, -half]))


def _in_cube(dimensions: int, count: int, block: int = 0) -> Floats:
    from scipy.stats import qmc  # it takes half a second to load

    sequence = qmc.Sobol(dimensions, rng=0)
    if block:
        sequence.fast_forward(block * count)
    return floats(sequence.random(count).T)


def _on_sphere(points: Floats) -> Floats:
    """Maps the cube onto the sphere in one more dimension, keeping volumes. It is more even than scaled normals are.

    In d dimensions, the squared length of all but two coordinates of a unit vector is Beta(d/2 − 1, 1).
    """
    first = points[0]
    dimensions = len(points) + 1
    if dimensions == 2:
        return np.stack([np.cos(2 * np.pi * first), np.sin(2 * np.pi * first)])
    if dimensions == 3:
        return np.vstack([2 * first - 1, 2 * np.sqrt(first * (1 - first)) * _on_sphere(points[1:])])
    rest = first ** (2 / (dimensions - 2))
    return np.vstack([np.sqrt(1 - rest) * _on_sphere(points[1:2]), np.sqrt(rest) * _on_sphere(points[2:])])
