"""No adaptation."""

from service.stats.design.space import Designs
from service.stats.fitting.averaging import CurveFits
from service.stats.precision import Precision
from service.stats.rules.rule import Rule


class Fixed(Rule):
    name = "fixed"
    description = "repeats the pilot's design"
    adapts = False
    repeats_pilot = True

    def design(self, pilots: CurveFits, precision: Precision) -> Designs:
        return Designs(pilots.arms.dose, pilots.arms.n / pilots.arms.patients)
