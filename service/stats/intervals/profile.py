"""Profile likelihood intervals.

A value is accepted if some θ in the box has that value and a sum of squares under the test's cutoff. So each
interval is the range of its estimand over one region, and all are found together. The region is swept one
searched parameter at a time: find the accepted stretches of the first axis, and at points along them do the same
for the next. After the last axis, what remains is an ellipsoid, or for a logit curve a convex set near one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats, widen
from service.stats.curves.estimands import Estimands
from service.stats.endpoints.arms import Arms
from service.stats.fitting.averaging import Fitter
from service.stats.fitting.grid import Grid
from service.stats.fitting.linear import lack_of_fit, solve_linear
from service.stats.fitting.scan import scan
from service.stats.fitting.search import Fits, fit
from service.stats.intervals.ellipsoid import Probing, jumps, needs_search, reach
from service.stats.intervals.level_set import set_reach
from service.stats.intervals.line_search import climb, last_inside
from service.stats.intervals.method import Adaptation, Fitted, Limits, Method
from service.stats.precision import Precision
from service.stats.stopping import foresee


class _Sweep(NamedTuple):
    nodes: int  # along a stretch
    rounds: int  # of search around the best of them
    probing: Probing
    tolerance: float  # on the test statistic, as a share of its critical value


# By the number of searched parameters.
_FULL = (
    _Sweep(nodes=0, rounds=0, probing=Probing(directions=16, zooms=24), tolerance=0),
    _Sweep(nodes=65, rounds=8, probing=Probing(directions=16, zooms=16), tolerance=1e-10),
    _Sweep(nodes=41, rounds=5, probing=Probing(directions=4, zooms=8), tolerance=1e-9),
    _Sweep(nodes=17, rounds=3, probing=Probing(directions=4, zooms=6), tolerance=1e-7),
)
_FAST = (
    _Sweep(nodes=0, rounds=0, probing=Probing(directions=16, zooms=8), tolerance=0),
    _Sweep(nodes=9, rounds=2, probing=Probing(directions=16, zooms=4), tolerance=1e-4),
    _Sweep(nodes=13, rounds=2, probing=Probing(directions=4, zooms=3), tolerance=1e-4),
    _Sweep(nodes=9, rounds=1, probing=Probing(directions=4, zooms=2), tolerance=1e-4),
)
_POINTS = (1, 40, 1200, 12_000)  # that a data set takes at fast precision


@dataclass(frozen=True)
class _Region:
    estimands: Estimands
    grid: Grid
    fits: Fits
    sweep: _Sweep
    order: tuple[int, ...]  # in which the axes are swept
    only: tuple[int, ...] | None = None  # the estimands that are wanted, where not all are

    @property
    def rows(self) -> Sequence[int]:
        return self.only or range(self.estimands.box.shape[1])


class _Points(NamedTuple):
    """Places in the region, with the first axes of its order held. Each carries what it needs of its data set."""

    arms: Arms
    least: Floats  # the lack of fit at the estimate
    room: Floats  # how far it may rise
    held: tuple[Floats, ...] = ()

    def take(self, which: Integers) -> "_Points":
        held = tuple(axis[which] for axis in self.held)
        return _Points(arms=self.arms.take(which), least=self.least[which], room=self.room[which], held=held)

    def at(self, position: Floats) -> "_Points":
        """Hold the next axis too."""
        return self._replace(held=(*self.held, position))

    def excess(self, lack: Floats) -> Floats:
        """The root of the test statistic over its critical value, less 1. Being nearly linear, it is quickly solved."""
        return np.sqrt(np.maximum(lack - self.least, 0) / self.room) - 1


class _Pieces(NamedTuple):
    """The accepted stretches of one axis."""

    point: Integers  # [stretch]: the point that it belongs to
    extent: Floats  # [−least or greatest, estimand, stretch]


class Profile(Method):
    name = "profile"
    description = (
        "The profile interval holds every value that a likelihood-ratio test accepts. For one curve it covers "
        "best in simulation, and is the one to report."
    )

    def limits(self, fitted: Fitted) -> Limits:
        estimands = fitted.estimands
        grid = fitted.grid
        arms = fitted.arms
        fits = fitted.fits
        room = floats(widen(fitted.variance * fitted.reference.critical**2, arms.size))
        if fitted.precision.is_full:
            foresee(arms.size * full_seconds(estimands, len(arms.dose)))
            return Limits.side_by_side(
                [
                    _every_order(estimands, grid, arms.take(slice(k, k + 1)), fits.of_member(k), room[k : k + 1])
                    for k in range(arms.size)
                ]
            )
        order = tuple(range(len(grid.axes)))
        rough_table = not arms.likelihood.is_least_squares and len(order) == 1
        if fits.table is None or rough_table:
            fits = replace(fits, table=scan(grid.curve, arms, grid.phi[:, :, None]))
        region = _Region(estimands, grid, fits, sweep=_FAST[len(order)], order=order)
        whole = _Points(arms, least=fits.lack_of_fit, room=room)
        return Limits(_limits(estimands, _extent(region, whole)))

    def seconds(self, estimands: Estimands, fitter: Fitter, arms: int, adaptation: Adaptation | None) -> float:
        curve = estimands.curve
        q = curve.searched.size
        if curve.monotone:
            evaluations_per_dose = 2 * 15
        else:
            tries = 9 if curve.linear.size < 3 else 60 * curve.linear.size
            evaluations_per_dose = tries * 110
        evaluations = arms + evaluations_per_dose * sum(each.is_dose for each in estimands.targets)
        points = _POINTS[q] * (1 + len(estimands.targets) / 3) ** q
        if not curve.link.is_identity:
            points *= 200
        refits = max(q - 1, 0) * 3 * fitter.seconds(arms)
        return float(points * (evaluations * curve.evaluation_seconds + 6e-8) + refits)


def full_seconds(estimands: Estimands, arms: int) -> float:
    """Roughly, for one data set at full precision. The costs of a point were measured, and err on the low side."""
    curve = estimands.curve
    targets = estimands.targets
    if not curve.link.is_identity:  # each target is refined alone, and each point solves along rays
        return _full_points(estimands, together=0) * (3e-6 * arms + 3e-5 * len(targets))
    evaluations_per_dose = 80 if curve.monotone else 1000
    evaluations = 10 * arms + evaluations_per_dose * sum(each.is_dose for each in targets)
    together = sum(not needs_search(curve, each) for each in targets)
    return _full_points(estimands, together=together) * evaluations * curve.evaluation_seconds


def _full_points(estimands: Estimands, *, together: int) -> int:
    """The points of the region that are visited, where this many targets are refined beside the parameters."""
    q = estimands.curve.searched.size
    sweep = _FULL[q]
    refined = [estimands.curve.size - held + together for held in range(1, q + 1)]
    return max(q, 1) * math.prod(sweep.nodes + 2 * sweep.rounds * rows for rows in refined)


def _every_order(estimands: Estimands, grid: Grid, arms: Arms, fits: Fits, room: Floats) -> Limits:
    """Each axis has a turn at being swept first, since only the first shows where the region falls apart."""
    q = len(grid.axes)
    whole = _Points(arms, least=fits.lack_of_fit, room=room)
    extent, on_faces = np.full((2, 2, estimands.box.shape[1]), -np.inf)
    gaps = np.zeros(extent.shape[1], dtype=bool)
    if not q:
        region = _Region(estimands, grid, fits, sweep=_FULL[0], order=())
        extent = _extent(region, whole)[:, :, 0]
        axes = solve_linear(grid.curve, arms, np.empty((0, 1))).root * np.sqrt(room)
        gaps = jumps(estimands, fits.theta, axes)
    for first in range(q):
        order = tuple((first + k) % q for k in range(q))
        region = _Region(estimands, grid, fits, sweep=_FULL[q], order=order)
        pieces = _pieces(region, whole).extent
        extent = np.maximum(extent, pieces.max(axis=2, initial=-np.inf))
        gaps |= [_has_gap(-lower, upper) for lower, upper in zip(*pieces, strict=True)]
        faces = whole.take(np.zeros(2, dtype=np.int64)).at(grid.axes[first][[0, -1]])
        on_faces = np.maximum(on_faces, _extent(region, faces).max(axis=2))
    extent = np.maximum(extent, on_faces)
    width = np.nan_to_num(extent.sum(axis=0), posinf=0.0)
    limited = (on_faces >= extent - 1e-9 * width) & (on_faces > -np.inf)
    return Limits(_limits(estimands, extent[:, :, None]), gaps=gaps[:, None], limited=limited[:, :, None])


def _limits(estimands: Estimands, extent: Floats) -> Floats:
    limits = np.clip([-extent[0], extent[1]], *estimands.box)
    return np.where(extent[0] > -np.inf, limits, np.nan)


def _has_gap(lower: Floats, upper: Floats) -> bool:
    """Whether the union of these intervals is in more than one piece."""
    order = np.argsort(lower)
    lower = lower[order]
    covered = np.maximum.accumulate(upper[order])
    return bool(((lower[1:] > covered[:-1]) & (lower[1:] < np.inf)).any())


def _extent(region: _Region, points: _Points) -> Floats:
    """[−least or greatest, estimand, point] over the part of the region at each point; −∞ where it has none."""
    if len(points.held) < len(region.order):
        which, pieces = _pieces(region, points)
        found = np.full((*pieces.shape[:2], points.room.size), -np.inf)
        first = np.diff(which, prepend=-1) > 0
        found[:, :, which[first]] = pieces[:, :, first]
        np.maximum.at(found.T, which[~first], pieces.T[~first])
        return found
    reach_at = reach if region.grid.curve.link.is_identity else set_reach
    phi = _phi(region, points)
    return reach_at(region.estimands, region.rows, points.arms, phi, points.least, points.room, region.sweep.probing)


def _pieces(region: _Region, points: _Points) -> _Pieces:
    """The point that each accepted stretch of the next axis belongs to, and the extent over that stretch."""
    which, start, end = _stretches(region, points)
    if not which.size:
        return _Pieces(point=which, extent=np.empty((2, region.estimands.box.shape[1], 0)))

    along = points.take(which)
    length = end - start

    def extents(region: _Region, steps: Floats) -> Floats:
        """[try, side, estimand, stretch], at steps [try, stretch] from 0 to 1."""
        # The ellipsoid closes like a square root at the ends of a stretch, and is smooth in the step.
        position = np.where(steps < 1, start + length * (steps * steps * (3 - 2 * steps)), end)
        if which.size < 500:
            per_try = along.take(np.arange(position.size) % which.size)
            together = _extent(region, per_try.at(position.ravel()))
            return together.reshape(2, -1, *position.shape).transpose(2, 0, 1, 3)
        found = np.empty((len(steps), 2, region.estimands.box.shape[1], which.size))
        for index, each in enumerate(position):  # one at a time, a large batch needs no copies of its data
            found[index] = _extent(region, along.at(each))
        return found

    def own_extents(rows: tuple[int, ...], steps: Floats) -> Floats:
        """Both sides of these estimands, each at its own steps."""
        found = extents(replace(region, only=rows), steps.reshape(2 * len(rows), -1))
        return found[np.arange(2 * len(rows)), np.repeat([0, 1], len(rows)), rows * 2].ravel()

    nodes = np.linspace(0, 1, region.sweep.nodes)
    table = extents(region, nodes[:, None])
    pieces = table.max(axis=0)
    settled = region.grid.curve.searched[list(region.order[: len(points.held) + 1])]
    for rows in _groups(region.estimands, [row for row in region.rows if row not in settled]):
        known = table[:, :, rows].reshape(nodes.size, -1)
        refined = climb(partial(own_extents, rows), nodes, known, region.sweep.rounds)
        pieces[:, rows] = refined.reshape(2, len(rows), -1)
    return _Pieces(point=which, extent=pieces)


def _groups(estimands: Estimands, rows: list[int]) -> list[tuple[int, ...]]:
    """Estimands are refined together, which computes each at the others' points too. So a slow one goes alone."""
    curve = estimands.curve
    if curve.link.is_identity:
        slow = {row for row, target in enumerate(estimands.targets, curve.size) if needs_search(curve, target)}
    else:
        slow = set(rows)
    groups = [tuple(row for row in rows if row not in slow), *((row,) for row in rows if row in slow)]
    return [group for group in groups if group]


def _stretches(region: _Region, points: _Points) -> tuple[Integers, Floats, Floats]:
    """Each accepted stretch of the next axis: its point, its start and its end."""
    position, lack = _scan_axis(region, points)
    nodes, size = lack.shape
    accepted = np.zeros((size, nodes + 2), dtype=bool)  # with a rejected node beyond each end
    accepted[:, 1:-1] = (lack <= points.least + points.room).T
    which, edge = np.divmod(np.flatnonzero(accepted[:, 1:] != accepted[:, :-1]), nodes + 1)

    # Edges open and close a stretch by turns. Each lies between an accepted node and a rejected one.
    closing = np.arange(which.size) % 2
    inner = edge - closing
    outer = edge - 1 + closing
    ends = position[inner, which]
    crossing = np.flatnonzero((outer >= 0) & (outer < nodes))  # the others are at a bound
    point = which[crossing]
    crossers = points.take(point)

    def excess_at(task: Integers, x: Floats) -> Floats:
        some = crossers.take(task) if task.size < point.size else crossers
        return some.excess(_least(region, some.at(x)))

    def bracket_end(node: Integers) -> Floats:
        return np.stack([position[node, point], crossers.excess(lack[node, point])])

    inside = bracket_end(inner[crossing])
    outside = bracket_end(outer[crossing])
    ends[crossing] = last_inside(excess_at, inside, outside, region.sweep.tolerance)
    return which[::2], ends[::2], ends[1::2]


def _scan_axis(region: _Region, points: _Points) -> tuple[Floats, Floats]:
    """Positions [node, point] along the next axis, and the least lack of fit at each."""
    curve = region.grid.curve
    size = points.room.size
    axis = region.order[len(points.held)]
    nodes = region.grid.axes[axis]
    fits = _fit_rest(region, points) if points.held else region.fits
    if len(points.held) + 1 == len(region.order):
        assert fits.table is not None
        lack = fits.table.copy()
    else:
        at_nodes = points.take(np.tile(np.arange(size), nodes.size)).at(np.repeat(nodes, size))
        lack = _least(region, at_nodes).reshape(nodes.size, size)
    # A stretch may be narrower than the grid, but it holds a local minimum. Each moves its nearest node.
    position = np.repeat(nodes[:, None], size, axis=1)
    cutoff = points.least + points.room
    seeds = np.flatnonzero(fits.local_lack_of_fit <= cutoff[fits.local_owner])
    seeds = seeds[np.argsort(-fits.local_lack_of_fit[seeds], kind="stable")]
    place = curve.position(fits.local_theta[curve.searched][:, seeds])[axis]
    node = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, place)
    node = np.where((place > nodes[0]) & (place < nodes[-1]), np.clip(node, 1, nodes.size - 2), node)
    position[node, fits.local_owner[seeds]] = place
    lack[node, fits.local_owner[seeds]] = fits.local_lack_of_fit[seeds]
    return position, lack


def _least(region: _Region, points: _Points) -> Floats:
    """The least lack of fit at each point."""
    if len(points.held) < len(region.order):
        return _fit_rest(region, points).lack_of_fit
    phi = _phi(region, points)[:, None]
    return np.asarray(lack_of_fit(region.grid.curve, points.arms, phi)[0])


def _fit_rest(region: _Region, points: _Points) -> Fits:
    tolerance = 1e-3 * region.sweep.tolerance * float(np.fmin.reduce(points.room, initial=np.inf))
    held = dict(zip(region.order, points.held, strict=False))
    return fit(region.grid, points.arms, Precision(is_full=True, tolerance=tolerance), held=held)


def _phi(region: _Region, points: _Points) -> Floats:
    position = np.empty((len(region.order), points.room.size))
    for axis, held in zip(region.order, points.held, strict=True):
        position[axis] = held
    return region.grid.curve.phi(position)
