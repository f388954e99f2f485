"""The prior over a curve's shape s, which is 0 at dose 0 and has a largest value of 1 up to the top dose.

Each family maps the unit square onto its parameters, so that uniform numbers have its prior. A lattice of them is then
a quadrature rule, and random ones are simulated drugs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cache, cached_property

import numpy as np
from scipy import special

from service.stats.arrays import Floats, Integers, floats
from service.stats.quadrature import golden_lattice

# Typical shapes: log(ED50/projected ED50) and log Hill are bivariate t about 0. The figures are from the manual of
# clinDR, which credits the meta-analyses of Thomas and others (2014 to 2017).
_DF = 5
_ED50_SCALE = 1.73
_HILL_SCALE = 0.425
_CORRELATION = -0.45
_FURTHEST_RATIO = 1000
_TYPICAL_HILL = (0.3, 4.0)
# The others are log-uniform. Doses are shares of the top one.
_STEEP_ED50 = (1 / 30, 1.0)
_STEEP_HILL = (2.0, 8.0)
_UMBRELLA_PEAK = (0.15, 0.9)

_TABLES_KEPT = 8
_LARGEST_TABLE_KEPT = 2**17  # values. A larger one is kept alone

DEFAULT_STEEP = 0.25
DEFAULT_UMBRELLA = 0.05
DEFAULT_ED50 = 1 / 5  # of the top dose


class Family(IntEnum):
    TYPICAL = 0
    STEEP = 1
    UMBRELLA = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Shapes:
    """Arrays are [shape]."""

    family: Integers
    square: Floats  # [axis, shape]: where in its family's unit square
    location: Floats  # a sigmoid's ED50, or an umbrella's peak
    hill: Floats
    top: Floats  # the top dose
    weight: Floats  # before any data

    @classmethod
    def joined(cls, parts: Sequence["Shapes"]) -> "Shapes":
        names = [each.name for each in fields(cls)]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names})

    def take(self, which: Integers) -> "Shapes":
        return Shapes(**{each.name: getattr(self, each.name)[..., which] for each in fields(self)})

    @property
    def size(self) -> int:
        return self.family.size

    def at(self, dose: Floats) -> Floats:
        """s, for doses that broadcast against [shape]."""
        x = dose / self.location
        sigmoid = self._at_top / (1 + x**-self.hill)
        return np.where(self.family == Family.UMBRELLA, x * np.exp(1 - x), sigmoid)

    def table(self, doses: Floats) -> Floats:
        """[dose, shape]. Batch after batch asks for the same doses, so the latest tables are kept."""
        key = doses.tobytes()
        table = self._tables.get(key)
        if table is None:
            table = floats(self.at(doses[:, None]))
            if len(self._tables) >= _TABLES_KEPT or table.size > _LARGEST_TABLE_KEPT:
                self._tables.clear()
            self._tables[key] = table
        return table

    def of_arms(self, dose: Floats) -> Floats:
        """[trial or 1, arm, shape], for doses [arm, trial or 1]."""
        return self.table(dose[:, 0])[None] if dose.shape[1] == 1 else floats(self.at(dose.T[:, :, None]))

    @cached_property
    def _tables(self) -> dict[bytes, Floats]:
        return {}

    def highest_up_to(self, dose: Floats) -> Floats:
        """The largest value of s from dose 0 to this one."""
        return self.at(np.minimum(dose, np.where(self.family == Family.UMBRELLA, self.location, np.inf)))

    @cached_property
    def _at_top(self) -> Floats:
        """What scales a sigmoid to 1 at the top dose."""
        return floats(1 + (self.location / self.top) ** self.hill)


WHOLE_SQUARE = floats([[0, 1], [0, 1]])


@dataclass(frozen=True, kw_only=True)
class ShapePrior:
    top: float
    ed50: float  # as it is projected
    steep: float = DEFAULT_STEEP
    umbrella: float = DEFAULT_UMBRELLA

    @property
    def weights(self) -> Floats:
        """[family]"""
        return floats([max(1 - self.steep - self.umbrella, 0), self.steep, self.umbrella])

    def nodes(self, counts: Sequence[int], windows: Sequence[Floats] = (WHOLE_SQUARE,) * len(Family)) -> Shapes:
        """A lattice for each family, over a window [axis, start or end] of its square."""
        parts = []
        for family, count, window in zip(Family, counts, windows, strict=True):
            widths = np.diff(window)
            if mass := self.weights[family] * widths.prod():
                parts.append(self._of_family(family, window[:, :1] + widths * golden_lattice(count), mass / count))
        return Shapes.joined(parts)

    def draw(self, uniform: Floats) -> Shapes:
        """A shape for each column of three uniform numbers."""
        family = np.minimum(np.searchsorted(np.cumsum(self.weights), uniform[0]), Family.UMBRELLA)
        members = [np.flatnonzero(family == each) for each in Family]
        drawn = Shapes.joined([self._of_family(each, uniform[1:, members[each]], 1.0) for each in Family])
        return drawn.take(np.argsort(np.concatenate(members)))

    def _of_family(self, family: Family, square: Floats, weight: float) -> Shapes:
        first, second = square
        if family is Family.TYPICAL:
            log_ratio = np.interp(first, *_log_ratio_quantiles())
            location = self.ed50 * np.exp(log_ratio)
            hill = np.exp(_log_hill_quantile(log_ratio, second))
        else:
            location = self.top * _log_uniform(_STEEP_ED50 if family is Family.STEEP else _UMBRELLA_PEAK, first)
            hill = _log_uniform(_STEEP_HILL, second)  # an umbrella has no use for it
        return Shapes(
            family=np.full(first.size, family, dtype=np.int64),
            square=square,
            location=location,
            hill=hill,
            top=np.full(first.size, self.top),
            weight=np.full(first.size, weight),
        )


def _log_uniform(ends: tuple[float, float], uniform: Floats) -> Floats:
    low, high = ends
    return floats(low * (high / low) ** uniform)


@dataclass(frozen=True)
class _HillGivenRatio:
    """Before it is cut, log Hill given the log ratio is t with one more degree of freedom."""

    log_ratio: Floats

    @property
    def centre(self) -> Floats:
        return _CORRELATION * _HILL_SCALE * self.log_ratio / _ED50_SCALE

    @property
    def scale(self) -> Floats:
        widening = (_DF + (self.log_ratio / _ED50_SCALE) ** 2) / (_DF + 1)
        return floats(_HILL_SCALE * np.sqrt((1 - _CORRELATION**2) * widening))

    @property
    def cuts(self) -> Floats:
        """[lower or upper, shape]: the distribution function there."""
        return floats(special.stdtr(_DF + 1, (np.log(_TYPICAL_HILL)[:, None] - self.centre) / self.scale))


def _log_hill_quantile(log_ratio: Floats, uniform: Floats) -> Floats:
    hill = _HillGivenRatio(log_ratio)
    lower, upper = hill.cuts
    return floats(hill.centre + hill.scale * special.stdtrit(_DF + 1, lower + uniform * (upper - lower)))


@cache
def _log_ratio_quantiles() -> tuple[Floats, Floats]:
    """Its marginal distribution function, once both parameters are cut, and the log ratios at those values."""
    edges = np.linspace(-1, 1, 4097) * math.log(_FURTHEST_RATIO)
    lower, upper = _HillGivenRatio((edges[1:] + edges[:-1]) / 2).cuts
    mass = np.cumsum(np.diff(special.stdtr(_DF, edges / _ED50_SCALE)) * (upper - lower))
    return np.append(0, mass / mass[-1]), edges
