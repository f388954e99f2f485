"""A scale for doses on which equal steps change the whitened gradient equally.

A place on it runs from 0 at the lowest dose to 1 at the highest. Doses 0 and 0.015 are far apart on it if the curve
rises between them, and a whole plateau is one place. So one search suits every curve, at any θ.
"""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, load, spread, sqrt, store
from service.stats.design.objective import Objective, Terms, as_terms, select_atom, whitened_gradient


@dataclass(frozen=True)
class Path:
    doses: Floats  # ascending
    places: Floats  # [member, dose]

    def take(self, which: Integers) -> "Path":
        return Path(self.doses, self.places[which])

    def index_at(self, place: Floats) -> Floats:
        """Fractional indices into `doses`, for places [point, member]."""
        index = np.empty(place.shape)
        _locate(self.places, floats(place), index)
        return index

    def dose_at(self, place: Floats) -> Floats:
        return np.asarray(np.interp(self.index_at(place), np.arange(self.doses.size), self.doses))

    def place_of(self, doses: Floats) -> Floats:
        """[dose, member], for doses that are on the path's own list."""
        return self.places[:, np.searchsorted(self.doses, doses)].T


def trace(objective: Objective, doses: Floats) -> Path:
    """The path through these ascending doses, for each member."""
    p = objective.parameters
    lengths = np.empty((doses.size, objective.size))
    _step_lengths(as_terms(objective), floats(doses), scratch(p, p), scratch(p, 2), scratch(doses.size), lengths)
    lengths = np.nan_to_num(lengths.T, posinf=0.0)
    lengths[:, 1:] += 1e-9 * lengths.max(axis=1, keepdims=True) + 1e-300  # no two doses at one place
    places = np.cumsum(lengths, axis=1)
    return Path(doses, floats(places / places[:, -1:]))


@kernel
def _step_lengths(terms: Terms, doses: Floats, whitening: Floats, ends: Floats, sums: Floats, lengths: Floats) -> None:
    """The root mean square, over atoms, of the change in the whitened gradient from each dose to the next."""
    for start in range(0, lengths.shape[1], WIDTH):
        for i in range(len(doses)):
            store(sums[i], 0.0)
        for atom in range(len(terms.weight)):
            gradient = select_atom(terms, atom, start, whitening)
            p = terms.parameters[atom]
            for i in range(len(doses)):
                whitened_gradient(gradient, whitening, spread(doses[i]), ends[:p], i % 2)
                square = spread(0.0)
                for j in range(p if i else 0):
                    change = load(ends[j, 0]) - load(ends[j, 1])
                    square += change * change
                store(sums[i], load(sums[i]) + square * read(terms.weight[atom], start))
        for i in range(len(doses)):
            write(lengths[i], start, sqrt(load(sums[i])))


@kernel
def _locate(places: Floats, wanted: Floats, index: Floats) -> None:
    """Bisect each member's places, and interpolate between the two that are left."""
    for b in range(wanted.shape[1]):
        row = places[b]
        for point in range(len(wanted)):
            low = 0
            span = len(row) - 1
            while span > 1:
                half = span // 2
                low += half if row[low + half] <= wanted[point, b] else 0
                span -= half
            index[point, b] = low + (wanted[point, b] - row[low]) / (row[low + 1] - row[low])
