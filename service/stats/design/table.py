"""Locally D-optimal designs over one nonlinear parameter, found once and then interpolated.

A batch needs a design for every pilot, and a search costs as much as a hundred fits.
"""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Flags, Floats, Integers
from service.stats.curves.curve import Curve
from service.stats.design.closed_form import has_closed_form
from service.stats.design.needs import needed_for_design
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Designs, Space
from service.stats.precision import fast

_NODES = 512


def can_tabulate(curve: Curve, space: Space) -> bool:
    searched_for = space.doses is None and space.target is None and not has_closed_form([curve], space)
    return (
        searched_for
        and space.size == 1
        and curve.searched.size <= 1
        and set(needed_for_design(curve, space)) <= set(curve.searched)
    )


@dataclass(frozen=True)
class DesignTable:
    curve: Curve
    designs: Designs

    def at(self, theta: Floats) -> Designs:
        """Between two designs that differ by a jump, the nearer one is taken whole."""
        dose = self.designs.dose
        weight = self.designs.weight
        curve = self.curve
        if not curve.searched.size:
            return self.designs
        start, end = curve.position_box[:, 0, 0]
        position = curve.position(theta[curve.searched])[0]
        place = np.nan_to_num((position - start) / (end - start)) * (_NODES - 1)
        node = np.clip(place.astype(np.int64), 0, _NODES - 2)
        smooth = _changes_little(dose) & _changes_little(weight)
        share = np.where(smooth[node], place - node, np.round(place - node))
        share = np.clip(share, 0, 1)
        # A design that is taken whole keeps its exact doses.
        node = np.where(share == 1, node + 1, node)
        share %= 1
        return Designs(
            dose=_interpolate(dose, node, share), weight=_interpolate(weight, node, share), limits=self.designs.limits
        )


def _changes_little(values: Floats) -> Flags:
    """[node]: whether every arm's step to the next node is within a tenth."""
    small = np.abs(np.diff(values)) <= 0.1 * values[:, 1:]
    return np.asarray(small.all(axis=0))


def _interpolate(values: Floats, node: Integers, share: Floats) -> Floats:
    """[arm, member]: this share of the way from each member's node to the next."""
    return np.ascontiguousarray(values[:, node] + share * np.diff(values, append=0)[:, node])


def tabulate(curve: Curve, space: Space) -> DesignTable:
    start, end = curve.position_box
    positions = start + (end - start) * np.linspace(0, 1, _NODES) if start.size else start
    theta = curve.theta(curve.phi(positions))
    return DesignTable(curve, locally_optimal(curve, space, theta, fast()))
