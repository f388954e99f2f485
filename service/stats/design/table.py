"""Locally D-optimal designs over one nonlinear parameter, found once and then interpolated.

A batch needs a design for every pilot, and a search costs as much as a hundred fits.
"""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats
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
        dose, weight, curve = self.designs.dose, self.designs.weight, self.curve
        if not curve.searched.size:
            return self.designs
        start, end = curve.position_box[:, 0, 0]
        place = np.nan_to_num((curve.position(theta[curve.searched])[0] - start) / (end - start)) * (_NODES - 1)
        node = np.clip(place.astype(np.int64), 0, _NODES - 2)
        smooth = (np.abs(np.diff(dose)) <= 0.1 * dose[:, 1:]) & (np.abs(np.diff(weight)) <= 0.1 * weight[:, 1:])
        share = np.clip(np.where(smooth[:, node].all(axis=0), place - node, np.round(place - node)), 0, 1)
        node, share = node + (share == 1), share % 1  # a design that is taken whole keeps its exact doses
        between = (each[:, node] + share * np.diff(each, append=0)[:, node] for each in (dose, weight))
        dose, weight = (np.ascontiguousarray(each) for each in between)
        return Designs(dose, weight, self.designs.limits)


def tabulate(curve: Curve, space: Space) -> DesignTable:
    start, end = curve.position_box
    positions = start + (end - start) * np.linspace(0, 1, _NODES) if start.size else start
    return DesignTable(curve, locally_optimal(curve, space, curve.theta(curve.phi(positions)), fast()))
