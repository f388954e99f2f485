"""The optimal design on a continuous range.

The best weights on a coarse ladder of doses show where the support points are. Each then gets a finer ladder of its
own, again and again. Doses that have shares keep the first rows throughout.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, column, stacked, widen
from service.stats.compiled.lanes import WIDTH
from service.stats.design.clusters import cluster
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
    p = objective.parameters
    if saturated:
        points = max(p - sum(share.least > 0 for share in space.shares), 1)
    else:
        points = p + 1 if objective.atoms == 1 else 2 * p if len(atoms) > 1 else refinement.ladder
    capped = sum(share.most < 1 for share in space.shares)
    dose, weight = _Search(space.uncapped, precision, refinement, saturated, points).run(objective)
    dose = np.vstack([dose, np.repeat(space.cleared(dose[-1:]), capped, axis=0)])
    weight = np.vstack([weight, np.zeros((capped, objective.size))])
    limits = space.limits(len(dose) - len(space.shares))
    over = np.flatnonzero((weight > limits[1, :, None] + 1e-9).any(axis=0))
    if over.size:  # only a cap that binds keeps other doses away
        search = _Search(space, precision, refinement, saturated, points + capped)
        dose[:, over], weight[:, over] = search.run(
            make_objective(space.take(over), [each.take(over) for each in atoms])
        )
    return Designs(dose, weight, limits, objective.fell_back)


@dataclass(frozen=True)
class _Search:
    space: Space
    precision: Precision
    refinement: _Refinement
    saturated: bool
    points: int  # beside the doses with shares

    def run(self, objective: Objective) -> tuple[Floats, Floats]:
        path, size = trace(objective, self.space.nodes(self.refinement.probes)), objective.size
        step = np.full(size, 1 / (self.refinement.ladder - 1))
        place = self._round(objective, path, widen(self._ladder, size), step / 4)[1]
        if not self.precision.is_full or objective.atoms == 1:
            return self._refine(objective, path, place, step / (1.5 if self.saturated else 2.5))
        if self.saturated:
            return self._best_of_many(objective, path, place, step)
        # A wide prior on a steep curve wants doses everywhere. Merging rungs then does harm, and the ladder is kept.
        pinned, rungs, weight = self._round(objective, path, self._ladder, 0 * step)
        weight = np.vstack([pinned, np.where(weight > self.space.negligible, weight, 0)])
        found = [(self._doses(path, rungs), weight / weight.sum())]
        if np.count_nonzero(weight) <= 4 * objective.parameters:
            found.insert(0, self._refine(objective, path, place, step / 2.5))
        return max(found, key=lambda design: criterion(objective, *design))

    def _best_of_many(self, objective: Objective, path: Path, place: Floats, step: Floats) -> tuple[Floats, Floats]:
        """With few doses there are local optima. One design leaves the other lanes free for other starts."""
        dose = self._doses(path, self._ladder)
        mass = best_weights(objective, dose, self.space.limits(self.refinement.ladder), 1e-4)[
            len(self.space.shares) :, 0
        ]
        shares = np.arange(self.points)[:, None] + np.random.default_rng(0).uniform(size=(self.points, WIDTH - 1))
        others = self._ladder[np.searchsorted(np.cumsum(mass), shares / self.points * mass.sum()), 0]
        everyone = np.zeros(WIDTH, dtype=np.int64)
        dose, weight = self._refine(objective, path.take(everyone), np.hstack([place, others]), step[everyone])
        scores = np.array([criterion(objective, dose[:, start], weight[:, start]) for start in range(WIDTH)])
        best = [np.argmax(scores >= np.nanmax(scores) - 1e-9)]
        return dose[:, best], weight[:, best]

    @property
    def _ladder(self) -> Floats:
        return column(np.linspace(0, 1, self.refinement.ladder))

    def _refine(self, objective: Objective, path: Path, place: Floats, step: Floats) -> tuple[Floats, Floats]:
        refinement, size, which = self.refinement, step.size, np.arange(step.size)
        pinned, weight = np.empty((len(self.space.shares), size)), np.empty_like(place)
        for _ in range(refinement.rounds):
            used = 1 + int((np.diff(place, axis=0) > 0).sum(axis=0).max())  # spare points repeat the last
            # A dose with a share may be standing in for a better one close by.
            centres = place if self.saturated else np.vstack([place[:used], path.place_of(self._pins)])
            rungs = np.clip(centres[:, None, which] + _RUNGS * step[which], 0, 1).reshape(-1, which.size)
            if step.max() > refinement.ladder_until and not self.saturated:
                rungs = stacked(rungs, self._ladder)
            some = (objective.take(which), path.take(which)) if which.size < size else (objective, path)
            before = centres[:, which]
            pinned[:, which], place[:, which], weight[:, which] = self._round(*some, rungs, step[which])
            # A point that went to the end of its ladder may have further to go.
            travelled = np.abs(place[:, None, which] - before).min(axis=1) * (weight[:, which] > 1e-3)
            step[which] *= np.where(travelled.max(axis=0) > 1.5 * step[which], 1.4, 1 / 3)
            which = np.flatnonzero(step > refinement.finest)
            if not which.size:
                break
        weight = np.vstack([pinned, np.where(weight > self.space.negligible, weight, 0)])
        return self._doses(path, place), weight / weight.sum(axis=0)

    @property
    def _pins(self) -> Floats:
        return np.array([share.dose for share in self.space.shares])

    def _doses(self, path: Path, place: Floats) -> Floats:
        return stacked(column(self._pins), self.space.cleared(path.dose_at(place)))

    def _round(self, objective: Objective, path: Path, place: Floats, step: Floats) -> tuple[Floats, Floats, Floats]:
        """The best weights on the doses with shares, and the places and weights of the other support points."""
        for below, above in self.space.zones:
            start, end = path.place_of(np.clip([below, above], self.space.low, self.space.high))
            upward = (below < self.space.low) | ((place > (start + end) / 2) & (above <= self.space.high))
            place = np.where((place >= start) & (place <= end), np.where(upward, end, start), place)
        dose, shares = self._doses(path, place), self.space.shares
        weight = best_weights(objective, dose, self.space.limits(len(place)), self.refinement.tolerance)
        pinned, free = weight[: len(shares)], weight[len(shares) :]
        for row, (share, own) in enumerate(zip(shares, path.place_of(self._pins), strict=True)):
            if share.most >= 1:  # a rung on top of such a dose is that dose
                same = np.abs(place - own) <= np.maximum(2 * step if self.saturated else 0, 1e-5)
                pinned[row] += (free * same).sum(axis=0)
                free[same] = 0
            pinned[row] = np.clip(
                np.where(pinned[row] > self.refinement.faint, pinned[row], 0), share.least, share.most
            )
        radius = np.maximum(4.5 * step, 1e-4)
        return pinned, *cluster(place, free, radius, self.points, self.refinement.faint)
