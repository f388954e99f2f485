"""What a plan allows, and the designs chosen within it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from service.stats.arrays import Flags, Floats, Integers, floats, pick, stacked
from service.stats.compiled.expression import ONE, Expression
from service.stats.curves.curve import Curve
from service.stats.curves.targets import Target
from service.stats.design.rounding import patient_limits
from service.stats.endpoints.arms import Arms, pool

# On a range, a cap on one dose would be met by a dose a hair away. So others keep this share of the range from it.
CLEARANCE = 0.01


class Share(NamedTuple):
    dose: float
    least: float
    most: float


@dataclass(frozen=True)
class Designs:
    """A design for each member of a batch. Arrays are [arm, member], and spare arms have no weight."""

    dose: Floats
    weight: Floats
    limits: Floats | None = None  # [least or most share, arm]
    fell_back: Flags = field(default_factory=lambda: np.zeros(1, dtype=bool))  # on D, from a target criterion

    @classmethod
    def side_by_side(cls, designs: Sequence["Designs"]) -> "Designs":
        """Single designs as one batch. The shorter ones repeat their last dose, with no weight."""
        longest = max(designs, key=lambda each: len(each.dose))
        padding = [((0, len(longest.dose) - len(each.dose)), (0, 0)) for each in designs]
        dose = np.hstack([np.pad(each.dose, rows, "edge") for each, rows in zip(designs, padding, strict=True)])
        return cls(
            dose=floats(dose[:, :1] if (dose == dose[:, :1]).all() else dose),
            weight=np.hstack([np.pad(each.weight, rows) for each, rows in zip(designs, padding, strict=True)]),
            limits=longest.limits,
            fell_back=np.concatenate([each.fell_back for each in designs]),
        )


@dataclass(frozen=True)
class Atoms:
    """Values of one curve's θ that a design is for. Their weights in the criterion sum to 1 over all its curves."""

    curve: Curve
    theta: Floats  # [parameter, atom, member]
    weight: Floats  # [atom, member]

    @classmethod
    def at(cls, curve: Curve, theta: Floats, weight: ArrayLike = 1.0) -> "Atoms":
        return cls(curve, theta[:, None], floats(weight).reshape(1, -1))

    def take(self, which: Integers) -> "Atoms":
        return Atoms(self.curve, pick(self.theta, which), pick(self.weight, which))


@dataclass(frozen=True, eq=False)
class Space:
    n: int  # patients to allocate
    low: float
    high: float
    doses: Floats | None = None  # ascending; None for the whole range
    shares: tuple[Share, ...] = ()
    target: Target | None = None  # None for D-optimality
    treated: Arms | None = None  # patients whose information counts already; their numbers may differ by member
    scale: Expression = ONE  # one over the SD of a response, by dose, up to a factor
    pending: Arms | None = None  # patients of this stage who have a dose already. They are among the `treated` too
    dropped: tuple[float, ...] = ()  # doses that the committee has closed

    @property
    def size(self) -> int:
        """The members of the batch that it is for; 1 where they share it."""
        return int(self.treated.n.shape[1]) if self.treated else 1

    def take(self, which: Integers) -> "Space":
        return replace(self, treated=self.treated.take(which)) if self.treated and self.size > 1 else self

    def nodes(self, count: int) -> Floats:
        """The listed doses, or about this many over the range, crowded towards its low end where steep curves bend."""
        if self.doses is not None:
            return self.doses
        nodes = self.low + (self.high - self.low) * _fractions(count)
        nodes[-1] = self.high
        if not self.shares:
            return np.unique(nodes)
        edges = np.clip(self.zones.ravel(), self.low, self.high)
        return np.union1d(self.cleared(np.append(nodes, edges)), [share.dose for share in self.shares])

    @cached_property
    def zones(self) -> Floats:
        """[capped dose, below or above]: the ends of the stretch that the other doses of a range keep out of."""
        reach = CLEARANCE * (self.high - self.low)
        zones: list[list[float]] = []
        for dose in sorted(share.dose for share in self.shares if share.most < 1):
            if zones and dose - reach < zones[-1][1]:
                zones[-1][1] = dose + reach
            else:
                zones.append([dose - reach, dose + reach])
        return np.reshape(zones, (-1, 2))

    def cleared(self, dose: Floats) -> Floats:
        """Doses moved out of the zones, to the nearer edge that is in the range."""
        if self.doses is not None:
            return dose
        for below, above in self.zones:
            upward = (below < self.low) | ((dose > (below + above) / 2) & (above <= self.high))
            dose = np.where((dose > below) & (dose < above), np.where(upward, above, below), dose)
        return dose

    @cached_property
    def uncapped(self) -> "Space":
        return replace(self, shares=tuple(share._replace(most=1.0) for share in self.shares))

    def limits(self, others: int = 0) -> Floats:
        """[least or most share, row]: for the doses that have shares, then for some that have none."""
        rows = [(share.least, share.most) for share in self.shares] + [(0.0, 1.0)] * others
        return np.reshape(rows, (-1, 2)).T

    def limits_by_dose(self) -> Floats:
        """[least or most share, listed dose]"""
        assert self.doses is not None
        limits = np.tile([[0.0], [1.0]], self.doses.size)
        for share in self.shares:
            limits[:, np.searchsorted(self.doses, share.dose)] = share.least, share.most
        return limits

    def without(self, dropped: Floats) -> "Space":
        """With no patient for these doses, whatever their shares were."""
        inside = (dropped >= self.low) & (dropped <= self.high) if self.doses is None else np.isin(dropped, self.doses)
        if not dropped.size:
            return self
        kept = [share for share in self.shares if share.dose not in dropped]
        closed = [Share(dose, least=0.0, most=0.0) for dose in dropped[inside].tolist()]
        return replace(self, shares=(*kept, *closed), dropped=tuple(dropped.tolist()))

    def met_by(self, design: Designs) -> "Space":
        """The space that one design lives in. On a range, only a cap that binds keeps other doses away."""
        filled = (design.weight[design.dose == share.dose].sum() > share.most - 1e-5 for share in self.shares)
        return self if self.doses is not None or any(filled) else self.uncapped

    @property
    def may_be_singular(self) -> bool:
        """Whether the best design might not fit the curve by itself."""
        return self.treated is not None or self.target is not None

    @property
    def negligible(self) -> float:
        """A weight that is not worth a patient. A singular design may need its smallest, or it estimates nothing."""
        return 1e-7 if self.target and not self.treated else max(min(0.02 / self.n, 2e-4), 1e-5)

    def informing(self, designs: Designs, pilot: Arms) -> Designs:
        """The design whose information the mixture uses: stage 2's, or both stages' where that could be singular."""
        if not self.may_be_singular:
            return designs
        earlier = pool(pilot.design, self.pending) if self.pending else pilot
        weight = stacked(earlier.n, designs.weight * self.n) / (earlier.patients + self.n)
        return Designs(stacked(earlier.dose, designs.dose), weight)

    def after(self, pending: Arms | None) -> "Space":
        """For the rest of the stage. The shares are met over the whole of it, as far as they still can be."""
        if pending is None:
            return self
        n = max(self.n - pending.patients, 1)
        allocated = [pending.n[pending.dose == each.dose].sum() for each in self.shares]
        least, most = np.clip(patient_limits(self.limits(), self.n) - allocated, 0, n)
        affordable = min(n / max(least.sum(), 1), 1)  # the share of what is still owed that those left can meet
        least = np.floor(least * affordable + 1e-9)
        shares = tuple(
            Share(dose=each.dose, least=low / n, most=high / n)
            for each, low, high in zip(self.shares, least, most, strict=True)
        )
        treated = pool(self.treated.design, pending) if self.treated else pending
        return replace(self, n=n, shares=shares, treated=treated, pending=pending)


@lru_cache(maxsize=8)
def _fractions(count: int) -> Floats:
    even = np.linspace(0, 1, count // 2)
    steep = np.geomspace(1e-5, 0.15, count * 3 // 8)
    near_zero = np.geomspace(1e-30, 1e-6, count // 8)
    return np.unique(np.concatenate([even, steep, near_zero]))
