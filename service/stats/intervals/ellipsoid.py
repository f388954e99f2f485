"""The range of each estimand at one φ. There the accepted values of the linear parameters form an ellipsoid."""

from functools import lru_cache

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats
from service.stats.compiled.blocks import read, write
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, most, spread, sqrt, where
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.fitting.linear import solve_linear


def reach(estimands: Estimands, arms: Arms, phi: Floats, least: Floats, room: Floats, zooms: int) -> Floats:
    """[−least or greatest, estimand, data set], where the lack of fit may be `room` above `least`.

    The least is negated so that both sides are maxima, and −∞ stands for no value at all.
    """
    curve, fit = estimands.curve, solve_linear(estimands.curve, arms, phi)
    found, radius = np.empty((2, estimands.box.shape[1], room.size)), np.empty(room.size)
    ellipsoid = fit.lack_of_fit, fit.beta, fit.root
    _parameter_reach(curve.linear, curve.searched, floats(phi), *ellipsoid, floats(least), floats(room), radius, found)
    if not estimands.targets:
        return found
    theta, axes = curve.theta(phi, fit.beta), fit.root * radius
    for row, target in enumerate(estimands.targets, curve.size):
        if target.kind == "effect":
            along = np.einsum("jb,jkb->kb", target.gradient(curve, theta)[curve.linear], axes)
            found[:, row] = np.linalg.norm(along, axis=0) + target.value(curve, theta) * [[-1], [1]]
        else:
            found[:, row] = _dose_reach(curve, target, theta, axes, zooms)
    found[:, :, found[0, 0] == -np.inf] = -np.inf
    return found


@kernel
def _parameter_reach(
    linear: Integers,
    searched: Integers,
    phi: Floats,
    lack: Floats,
    beta: Floats,
    root: Floats,
    least: Floats,
    room: Floats,
    radius: Floats,
    found: Floats,
) -> None:
    """β_j ± √((least + room − lack)·Σ_k root_jk²) for a linear parameter, and φ itself for a searched one."""
    for start in range(0, radius.size, WIDTH):
        left = read(least, start) + read(room, start) - read(lack, start)
        accepted, left = left >= -1e-9 * read(room, start), most(left, 0.0)
        write(radius, start, sqrt(left))
        for index in range(len(linear) + len(searched)):
            variance = spread(0.0)
            if index < len(linear):
                row, centre = linear[index], read(beta[index], start)
                for direction in range(index, len(linear)):
                    variance += read(root[index, direction], start) * read(root[index, direction], start)
            else:
                row, centre = searched[index - len(linear)], read(phi[index - len(linear)], start)
            half = sqrt(left * variance)
            write(found[0, row], start, where(accepted, half - centre, -np.inf))
            write(found[1, row], start, where(accepted, half + centre, -np.inf))


def jumps(estimands: Estimands, theta: Floats, axes: Floats) -> Flags:
    """[estimand]: whether it jumps on one ellipsoid, as an `ed` does where a trough outgrows a peak."""
    curve, found = estimands.curve, np.zeros(estimands.box.shape[1], dtype=bool)
    if curve.family.monotone or curve.size < 2:
        return found
    points = np.repeat(theta, 8192, axis=1)
    points[curve.linear] += axes[:, :, 0] @ _directions(curve.size, 8192)
    for row, target in enumerate(estimands.targets, curve.size):
        doses = target.value(curve, points)
        doses = np.sort(doses[np.isfinite(doses)])
        found[row] = (
            target.kind != "effect"
            and doses.size > 100
            and np.diff(doses).max() > 0.2 * np.ptp(doses) > 1e-9 * target.top
        )
    return found


def _dose_reach(curve: Curve, target: Target, theta: Floats, axes: Floats, zooms: int) -> Floats:
    """A target dose is not linear in β, so try points of the ellipsoid. One that never reaches the effect gives ∞."""
    skip = int(curve.intercept is not None)  # it comes first, and moves no effect
    moving, axes = curve.linear[skip:], axes[skip:, skip:]

    def doses(directions: Floats) -> Floats:
        points = np.repeat(theta[:, None], directions.shape[1], axis=1)
        points[moving] += np.einsum("jkb,kcb->jcb", axes, directions)
        found = target.value(curve, points.reshape(curve.size, -1)).reshape(points.shape[1:])
        return np.where(np.isnan(found), np.inf, found)

    if curve.family.monotone or moving.size < 2:
        # β then only scales the effect, so the extremes lie on the line along which it does that fastest.
        steepest = np.einsum(
            "jb,jkb->kb", Target("effect", target.top, target.top).gradient(curve, theta)[moving], axes
        )
        steepest = (
            np.nan_to_num(steepest / np.linalg.norm(steepest, axis=0)) if moving.size > 1 else np.ones((moving.size, 1))
        )
        tried = doses(steepest[:, None] * np.linspace(-1, 1, 2 if curve.family.monotone else 9)[:, None])
        return np.stack([-tried.min(axis=0), tried.max(axis=0)])
    directions = _directions(moving.size, 16 * moving.size**2)[:, :, None]
    tried, every, sides = doses(directions), np.arange(theta.shape[1]), []
    for sign in (-1, 1):
        best, score = directions[:, np.argmax(sign * tried, axis=0), 0], np.max(sign * tried, axis=0)
        for zoom in range(zooms):
            near = (
                best[:, None] + 0.05 * moving.size * 0.55**zoom * _directions(moving.size, 4 * moving.size)[..., None]
            )
            near /= np.linalg.norm(near, axis=0)
            scores = sign * doses(near)
            best = np.where(scores.max(axis=0) > score, near[:, scores.argmax(axis=0), every], best)
            score = np.maximum(score, scores.max(axis=0))
        sides.append(score)
    return np.stack(sides)


@lru_cache(maxsize=32)
def _directions(dimensions: int, count: int) -> Floats:
    """Unit vectors [dimension, direction], all around."""
    if dimensions == 2:
        angles = column(np.linspace(0, 2 * np.pi, count, endpoint=False))
        return np.hstack([np.cos(angles), np.sin(angles)]).T
    half = np.random.default_rng(0).normal(size=(dimensions, count // 2))
    unit: Floats = np.hstack([half, -half]) / np.tile(np.linalg.norm(half, axis=0), 2)
    return unit
