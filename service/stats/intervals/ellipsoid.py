"""The range of each estimand at one φ. There the accepted values of the linear parameters form an ellipsoid."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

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

_ASCENTS = 8


class Probing(NamedTuple):
    """How hard to search an ellipsoid of k dimensions for a target dose."""

    directions: int  # times k², all around it
    zooms: int  # on the best of them, where the dose is not smooth


def reach(
    estimands: Estimands, rows: Container[int], arms: Arms, phi: Floats, least: Floats, room: Floats, probing: Probing
) -> Floats:
    """[−least or greatest, estimand, data set], where the lack of fit may be `room` above `least`.

    The least is negated so that both sides are maxima, and −∞ stands for no value at all. So it does for a
    target that is not in `rows`.
    """
    curve = estimands.curve
    fit = solve_linear(estimands.curve, arms, phi)
    found = np.empty((2, estimands.box.shape[1], room.size))
    radius = np.empty(room.size)
    _parameter_reach(
        linear=curve.linear,
        searched=curve.searched,
        phi=floats(phi),
        lack=fit.lack_of_fit,
        beta=fit.beta,
        root=fit.root,
        least=floats(least),
        room=floats(room),
        radius=radius,
        found=found,
    )
    if not estimands.targets:
        return found
    theta = curve.theta(phi, fit.beta)
    axes = fit.root * radius
    for row, target in enumerate(estimands.targets, curve.size):
        if row not in rows:
            found[:, row] = -np.inf
        elif not target.is_dose:
            along = np.einsum("jb,jkb->kb", target.gradient(curve, theta)[curve.linear], axes)
            found[:, row] = np.linalg.norm(along, axis=0) + target.value(curve, theta) * [[-1], [1]]
        else:
            found[:, row] = _dose_reach(curve, target, theta, axes, probing)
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
        accepted = left >= -1e-9 * read(room, start)
        left = most(left, 0.0)
        write(radius, start, sqrt(left))
        for index in range(len(linear) + len(searched)):
            variance = spread(0.0)
            if index < len(linear):
                row = linear[index]
                centre = read(beta[index], start)
                for direction in range(index, len(linear)):
                    variance += read(root[index, direction], start) * read(root[index, direction], start)
            else:
                row = searched[index - len(linear)]
                centre = read(phi[index - len(linear)], start)
            half = sqrt(left * variance)
            write(found[0, row], start, where(accepted, half - centre, -np.inf))
            write(found[1, row], start, where(accepted, half + centre, -np.inf))


def jumps(estimands: Estimands, theta: Floats, axes: Floats) -> Flags:
    """[estimand]: whether it jumps on one ellipsoid, as an `ed` does where a trough outgrows a peak."""
    curve = estimands.curve
    found = np.zeros(estimands.box.shape[1], dtype=bool)
    if curve.monotone or curve.size < 2:
        return found
    points = np.repeat(theta, 8192, axis=1)
    points[curve.linear] += axes[:, :, 0] @ directions(curve.size, 8192)
    for row, target in enumerate(estimands.targets, curve.size):
        if not target.is_dose:
            continue
        doses = target.value(curve, points)
        doses = np.sort(doses[np.isfinite(doses)])
        if doses.size > 100:
            widest_gap = np.diff(doses).max()
            found[row] = widest_gap > 0.2 * np.ptp(doses) > 1e-9 * target.top
    return found


def needs_search(curve: Curve, target: Target) -> bool:
    """Whether a target's extremes may lie anywhere on an ellipsoid, which is far slower than two known points."""
    moving = curve.linear.size - _idle_parameters(curve, target)
    return target.is_dose and moving > 1 and not (curve.monotone and target.over_placebo)


def _idle_parameters(curve: Curve, target: Target) -> int:
    """How many leading linear parameters leave the target alone. The intercept comes first, and moves no effect."""
    return 1 if curve.intercept is not None and target.over_placebo else 0


@dataclass(frozen=True)
class _Ellipsoids:
    """One for each data set: θ + axes·u, for |u| ≤ 1, in the linear parameters that move the target."""

    curve: Curve
    target: Target
    theta: Floats
    moving: Integers
    axes: Floats  # [moving parameter, direction, data set]

    def take(self, which: Integers) -> "_Ellipsoids":
        return replace(self, theta=self.theta[:, which], axes=self.axes[:, :, which])

    def _points(self, u: Floats) -> Floats:
        points = np.repeat(self.theta[:, None], u.shape[1], axis=1)
        points[self.moving] += np.einsum("jkb,kcb->jcb", self.axes, u)
        return points.reshape(self.curve.size, -1)

    def doses(self, u: Floats) -> Floats:
        """[try, data set] at u [direction, try, data set]; ∞ where the curve never gets there."""
        found = self.target.value(self.curve, self._points(u)).reshape(u.shape[1], -1)
        return np.where(np.isnan(found), np.inf, found)

    def along(self, gradient: Floats) -> Floats:
        """A gradient by θ, as one by u."""
        return np.asarray(np.einsum("jb,jkb->kb", gradient[self.moving], self.axes))

    def ascend(self, sign: int, u: Floats, score: Floats) -> tuple[Floats, Floats, Flags]:
        """At a smooth extreme the gradient points along u, so go where it points. Also says where that settled."""
        trial = u
        settled = np.zeros(score.size, dtype=bool)
        for _ in range(_ASCENTS):
            dose, gradient = self.target.dose_and_gradient(self.curve, self._points(trial[:, None]))
            value = sign * np.where(np.isnan(dose), np.inf, dose)
            uphill = sign * self.along(gradient)
            uphill = np.nan_to_num(uphill / np.linalg.norm(uphill, axis=0))
            settled |= (value >= score) & ((uphill * trial).sum(axis=0) > 1 - 1e-7)
            going = ~settled & (value >= score) & (value < np.inf)
            u = np.where(value > score, trial, u)
            score = np.maximum(value, score)
            trial = uphill
            if not going.any():
                break
        return u, score, settled

    def zoom(self, sign: int, u: Floats, score: Floats, probing: Probing) -> Floats:
        """For an extreme at a jump or a kink: try ever smaller circles around the best point."""
        k = self.moving.size
        members = np.arange(score.size)
        radius = 0.05 * k * (16 / probing.directions) ** (1 / (k - 1))  # in step with the gaps between directions
        for zoom in range(probing.zooms):
            near = u[:, None] + radius * 0.55**zoom * directions(k, 4 * k)[..., None]
            near /= np.linalg.norm(near, axis=0)
            scores = sign * self.doses(near)
            u = np.where(scores.max(axis=0) > score, near[:, scores.argmax(axis=0), members], u)
            score = np.maximum(score, scores.max(axis=0))
        return score

    def extremes_on_line(self) -> tuple[Floats, Floats]:
        """−least and greatest dose, where β only scales the effect: they lie on the line that does so fastest."""
        k = self.moving.size
        if k > 1:
            top_effect = Target(kind="effect", amount=self.target.top, top=self.target.top)
            steepest = self.along(top_effect.gradient(self.curve, self.theta))
            steepest = np.nan_to_num(steepest / np.linalg.norm(steepest, axis=0))
        else:
            steepest = np.ones((k, 1))
        steps = np.linspace(-1, 1, 2 if self.curve.monotone else 9)
        tried = self.doses(steepest[:, None] * steps[:, None])
        return -tried.min(axis=0), tried.max(axis=0)

    def extremes_by_search(self, probing: Probing) -> tuple[Floats, Floats]:
        """−least and greatest dose, each climbed from the best of some directions all around."""
        k = self.moving.size
        around = directions(k, probing.directions * k**2)
        tried = self.doses(around[:, :, None])

        def extreme(sign: int) -> Floats:
            scores = sign * tried
            u, score, settled = self.ascend(sign, around[:, scores.argmax(axis=0)], scores.max(axis=0))
            rough = np.flatnonzero(~settled & np.isfinite(score))
            if rough.size:
                score[rough] = self.take(rough).zoom(sign, u[:, rough], score[rough], probing)
            return score

        return extreme(-1), extreme(1)


def _dose_reach(curve: Curve, target: Target, theta: Floats, axes: Floats, probing: Probing) -> Floats:
    """[−least or greatest, data set]. A target dose is not linear in β, so try points of the ellipsoid."""
    idle = _idle_parameters(curve, target)
    shapes = _Ellipsoids(curve=curve, target=target, theta=theta, moving=curve.linear[idle:], axes=axes[idle:, idle:])
    if needs_search(curve, target):
        minus_least, greatest = shapes.extremes_by_search(probing)
    else:
        minus_least, greatest = shapes.extremes_on_line()
    if not target.over_placebo:  # where dose 0 itself may have the response, the least dose is 0
        placebo = replace(target, kind="mean", amount=target.low)
        leeway = np.linalg.norm(shapes.along(placebo.gradient(curve, theta)), axis=0)
        at_placebo = np.abs(placebo.value(curve, theta) - target.amount) <= leeway
        minus_least = np.where(at_placebo, 0.0, minus_least)
    return np.stack([minus_least, greatest])


@lru_cache(maxsize=32)
def directions(dimensions: int, count: int) -> Floats:
    """Unit vectors [dimension, direction], all around."""
    if dimensions == 2:
        angles = column(np.linspace(0, 2 * np.pi, count, endpoint=False))
        return np.hstack([np.cos(angles), np.sin(angles)]).T
    half = np.random.default_rng(0).normal(size=(dimensions, count // 2))
    unit: Floats = np.hstack([half, -half]) / np.tile(np.linalg.norm(half, axis=0), 2)
    return unit
