"""The optimal design on a continuous range.

The best weights on a coarse ladder of doses show where the support points are. Each then gets a finer ladder of its
own, again and again. Doses that have shares keep the first rows throughout.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, column, floats, stacked, widen
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH
from service.stats.design.equivalence import criterion
from service.stats.design.objective import Objective, make_objective
from service.stats.design.path import Path, trace
from service.stats.design.space import Atoms, Designs, Space
from service.stats.design.weights import best_weights
from service.stats.precision import Precision


@dataclass(frozen=True, kw_only=True)
class _Refinement:
    probes: int  # doses that trace the path
    ladder: int
    finest: float  # step, as a share of the path
    rounds: int
    tolerance: float
    faint: float  # a weight that is no weight
    ladder_until: float  # the ladder stays in down to this step, so that a point that was missed can still appear


_FULL_AT_ONE_THETA = _Refinement(
    probes=4000, ladder=64, finest=5e-7, rounds=60, tolerance=1e-13, faint=1e-6, ladder_until=3e-4
)
_FULL_ON_AVERAGE = _Refinement(
    probes=1000, ladder=48, finest=1e-4, rounds=14, tolerance=1e-9, faint=1e-5, ladder_until=3e-4
)
# The posteriors of several curves have hundreds of atoms, and a criterion too flat to repay more.
_FULL_OVER_POSTERIORS = _Refinement(
    probes=1000, ladder=32, finest=1e-3, rounds=8, tolerance=1e-7, faint=1e-4, ladder_until=1e-2
)
_FAST_AT_ONE_THETA = _Refinement(
    probes=256, ladder=24, finest=1e-3, rounds=6, tolerance=1e-6, faint=3e-4, ladder_until=1.0
)
_FAST_ON_AVERAGE = _Refinement(
    probes=128, ladder=20, finest=2.5e-3, rounds=4, tolerance=1e-4, faint=1e-3, ladder_until=1.0
)
_RUNGS = column([-2, -1, 0, 1, 2])


def _refinement(objective: Objective, precision: Precision) -> _Refinement:
    if not precision.is_full:
        return _FAST_AT_ONE_THETA if objective.atoms == 1 else _FAST_ON_AVERAGE
    if 1 < len(objective.parts) < objective.atoms:
        return _FULL_OVER_POSTERIORS
    return _FULL_AT_ONE_THETA if objective.atoms == 1 else _FULL_ON_AVERAGE


def on_range(space: Space, atoms: Sequence[Atoms], precision: Precision, *, saturated: bool) -> Designs:
    """`saturated` allows only as many doses as the curve has parameters, beside the overflow from a capped one.

    Several curves may have twice as many as the largest has parameters. At full precision the batch is of one.
    """
    objective = make_objective(space.uncapped, atoms)
    refinement = _refinement(objective, precision)
    points = _most_points(objective, refinement, saturated=saturated)
    search = _Search(
        space=space.uncapped, precision=precision, refinement=refinement, saturated=saturated, points=points
    )
    dose, weight = search.run(objective)

    # Each cap gets a spare row, for what may overflow from it.
    capped = sum(share.most < 1 for share in space.shares)
    dose = np.vstack([dose, np.repeat(space.cleared(dose[-1:]), capped, axis=0)])
    weight = np.vstack([weight, np.zeros((capped, objective.size))])
    limits = space.limits(len(dose) - len(space.shares))
    over = np.flatnonzero((weight > limits[1, :, None] + 1e-9).any(axis=0))
    if over.size:  # only a cap that binds keeps other doses away
        within_caps = make_objective(space.take(over), [each.take(over) for each in atoms])
        search = replace(search, space=space, points=points + capped)
        dose[:, over], weight[:, over] = search.run(within_caps)
    return Designs(dose=dose, weight=weight, limits=limits, fell_back=objective.fell_back)


def _most_points(objective: Objective, refinement: _Refinement, *, saturated: bool) -> int:
    """How many support points a design may have, beside the doses with shares."""
    p = objective.parameters
    if saturated:
        required = sum(share.least > 0 for share in objective.space.shares)
        return max(p - required, 1)
    if objective.atoms == 1:
        return p + 1
    return 2 * p if len(objective.parts) > 1 else refinement.ladder


class _Support(NamedTuple):
    """Designs on the path. Arrays are [point, member]."""

    pinned: Floats  # the weights of the doses with shares
    place: Floats  # of the other points
    weight: Floats


@dataclass(frozen=True, kw_only=True)
class _Search:
    space: Space
    precision: Precision
    refinement: _Refinement
    saturated: bool
    points: int  # beside the doses with shares

    def run(self, objective: Objective) -> tuple[Floats, Floats]:
        """The doses and weights [point, member] of the best design for each member."""
        path = trace(objective, self.space.nodes(self.refinement.probes))
        step = np.full(objective.size, 1 / (self.refinement.ladder - 1))
        place = self._weigh(objective, path, widen(self._ladder, objective.size), step / 4).place
        if not self.precision.is_full or objective.atoms == 1:
            return self._refine(objective, path, place, step / (1.5 if self.saturated else 2.5))
        if self.saturated:
            return self._best_of_many(objective, path, place, step)
        # A wide prior on a steep curve wants doses everywhere. Merging rungs then does harm, and the ladder is kept.
        unmerged = self._weigh(objective, path, self._ladder, np.zeros_like(step))
        dose, weight = self._design(path, unmerged)
        found = [(dose, weight)]
        if np.count_nonzero(weight) > 2 * objective.parameters:  # a few steep atoms may have drawn most rungs to them
            even = path.place_of(np.linspace(path.doses[0], path.doses[-1], self.refinement.ladder))
            found.append(self._design(path, self._weigh(objective, path, even, np.zeros_like(step))))
        if np.count_nonzero(weight) <= 4 * objective.parameters:
            found.insert(0, self._refine(objective, path, place, step / 2.5))
        return max(found, key=lambda design: criterion(objective, *design))

    def _best_of_many(self, objective: Objective, path: Path, place: Floats, step: Floats) -> tuple[Floats, Floats]:
        """With few doses there are local optima. One design leaves the other lanes free for other starts."""
        starts = np.hstack([place, self._random_starts(objective, path, WIDTH - 1)])
        copies = np.zeros(WIDTH, dtype=np.int64)
        dose, weight = self._refine(objective, path.take(copies), starts, step[copies])
        scores = np.array([criterion(objective, dose[:, start], weight[:, start]) for start in range(WIDTH)])
        best = [np.argmax(scores >= np.nanmax(scores) - 1e-9)]
        return dose[:, best], weight[:, best]

    def _random_starts(self, objective: Objective, path: Path, count: int) -> Floats:
        """Places [point, start]: stratified samples from the best weights on the whole ladder."""
        dose = self._doses(path, self._ladder)
        weight = best_weights(objective, dose, self.space.limits(self.refinement.ladder), tolerance=1e-4)
        mass = weight[len(self.space.shares) :, 0]
        strata = np.arange(self.points)[:, None] + np.random.default_rng(0).uniform(size=(self.points, count))
        rung = np.searchsorted(np.cumsum(mass), strata / self.points * mass.sum())
        return floats(self._ladder[rung, 0])

    @property
    def _ladder(self) -> Floats:
        return column(np.linspace(0, 1, self.refinement.ladder))

    def _refine(self, objective: Objective, path: Path, place: Floats, step: Floats) -> tuple[Floats, Floats]:
        """Weigh a short ladder around each point, and shorten its step, until every member's is the finest."""
        refinement = self.refinement
        size = step.size
        which = np.arange(size)  # the members that are not done
        pinned = np.empty((len(self.space.shares), size))
        weight = np.empty_like(place)
        for _ in range(refinement.rounds):
            used = 1 + int((np.diff(place, axis=0) > 0).sum(axis=0).max())  # spare points repeat the last
            # A dose with a share may be standing in for a better one close by.
            centres = place if self.saturated else np.vstack([place[:used], path.place_of(self._pins)])
            rungs = np.clip(centres[:, None, which] + _RUNGS * step[which], 0, 1).reshape(-1, which.size)
            if step.max() > refinement.ladder_until and not self.saturated:
                rungs = stacked(rungs, self._ladder)
            own_objective = objective.take(which) if which.size < size else objective
            own_path = path.take(which) if which.size < size else path
            before = centres[:, which]
            pinned[:, which], place[:, which], weight[:, which] = self._weigh(
                own_objective, own_path, rungs, step[which]
            )
            # A point that went to the end of its ladder may have further to go.
            travelled = np.abs(place[:, None, which] - before).min(axis=1)
            furthest = np.where(weight[:, which] > 1e-3, travelled, 0).max(axis=0)
            step[which] *= np.where(furthest > 1.5 * step[which], 1.4, 1 / 3)
            which = np.flatnonzero(step > refinement.finest)
            if not which.size:
                break
        return self._design(path, _Support(pinned=pinned, place=place, weight=weight))

    def _design(self, path: Path, support: _Support) -> tuple[Floats, Floats]:
        """Doses and weights, without the negligible weights."""
        free = np.where(support.weight > self.space.negligible, support.weight, 0)
        weight = np.vstack([support.pinned, free])
        return self._doses(path, support.place), weight / weight.sum(axis=0)

    @property
    def _pins(self) -> Floats:
        return np.array([share.dose for share in self.space.shares])

    def _doses(self, path: Path, place: Floats) -> Floats:
        return stacked(column(self._pins), self.space.cleared(path.dose_at(place)))

    def _outside_zones(self, path: Path, place: Floats) -> Floats:
        """As `Space.cleared`, for places on the path."""
        for below, above in self.space.zones:
            start, end = path.place_of(np.clip([below, above], self.space.low, self.space.high))
            upward = (below < self.space.low) | ((place > (start + end) / 2) & (above <= self.space.high))
            place = np.where((place >= start) & (place <= end), np.where(upward, end, start), place)
        return place

    def _weigh(self, objective: Objective, path: Path, place: Floats, step: Floats) -> _Support:
        """The best weights on these rungs and on the doses with shares, with neighbouring rungs merged."""
        shares = self.space.shares
        place = self._outside_zones(path, place)
        dose = self._doses(path, place)
        weight = best_weights(objective, dose, self.space.limits(len(place)), self.refinement.tolerance)
        pinned = weight[: len(shares)]
        free = weight[len(shares) :]
        for row, (share, own) in enumerate(zip(shares, path.place_of(self._pins), strict=True)):
            if share.most >= 1:  # a rung on top of such a dose is that dose
                same = np.abs(place - own) <= np.maximum(2 * step if self.saturated else 0, 1e-5)
                pinned[row] += (free * same).sum(axis=0)
                free[same] = 0
            kept = np.where(pinned[row] > self.refinement.faint, pinned[row], 0)
            pinned[row] = np.clip(kept, share.least, share.most)
        radius = np.maximum(4.5 * step, 1e-4)
        place, free = _cluster(place, free, radius, self.points, self.refinement.faint)
        return _Support(pinned=pinned, place=place, weight=free)


def _cluster(place: Floats, weight: Floats, radius: Floats, count: int, faint: float) -> tuple[Floats, Floats]:
    """The places and weights [point, member] of at most `count` points, ascending; spare ones have no weight.

    Weights under `faint` are dropped. Neighbours within the radius merge, then those that cost least by Ward's
    measure. A merged point lies at the weighted mean, which keeps the information to first order.
    """
    order = np.argsort(place, axis=0, kind="stable")
    ascending = [np.take_along_axis(each, order, axis=0).T for each in (place, weight)]
    rows = floats(np.stack(ascending, axis=1))  # [member, place or weight, rung]
    found = np.empty((2, count, place.shape[1]))
    _merge_neighbours(rows, floats(radius), faint, found)
    return found[0], found[1]


@kernel
def _merge_neighbours(rows: Floats, radius: Floats, faint: float, found: Floats) -> None:
    for b in range(len(rows)):
        place = rows[b, 0]
        weight = rows[b, 1]
        used = 0
        at_start = 0.0
        at_end = 0.0
        for i in range(len(place)):
            if weight[i] > faint:
                at_start += weight[i] if place[i] <= 0 else 0.0
                at_end += weight[i] if place[i] >= 1 else 0.0
                place[used] = place[i]
                weight[used] = weight[i]
                used += 1
        while used > 1:
            left = _pair_to_merge(place, weight, used, radius[b], used > found.shape[1])
            if left < 0:
                break
            total = weight[left] + weight[left + 1]
            place[left] += (place[left + 1] - place[left]) * weight[left + 1] / total
            weight[left] = total
            used -= 1
            for i in range(left + 1, used):
                place[i] = place[i + 1]
                weight[i] = weight[i + 1]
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
    """The left one of the nearest pair within the radius. Failing that, of the cheapest if one `must` merge, or −1."""
    nearest = -1
    cheapest = -1
    least_gap = radius
    least_cost = math.inf
    for i in range(used - 1):
        gap = place[i + 1] - place[i]
        cost = gap * gap * weight[i] * weight[i + 1] / (weight[i] + weight[i + 1])
        if gap < least_gap:
            nearest = i
            least_gap = gap
        if cost < least_cost:
            cheapest = i
            least_cost = cost
    return cheapest if nearest < 0 and must else nearest
