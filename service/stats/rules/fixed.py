"""No adaptation."""

import numpy as np

from service.stats.design.space import Designs
from service.stats.precision import Precision
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule


class Fixed(Rule):
    name = "fixed"
    description = "repeats the pilot's design"
    adapts = False
    repeats_pilot = True
    needs_curves = False

    def design(self, pilots: Evidence, precision: Precision) -> Designs:
        n = np.where(np.isin(pilots.arms.dose, self.space.dropped), 0.0, pilots.arms.n)
        return Designs(pilots.arms.dose, n / n.sum(axis=0))
