"""No adaptation."""

from service.stats.arrays import Floats
from service.stats.design.space import Designs
from service.stats.endpoints.arms import Arms
from service.stats.rules.rule import Rule


class Fixed(Rule):
    name = "fixed"
    description = "repeats the pilot's design"
    adapts = False
    repeats_pilot = True

    def design(self, pilots: Arms, estimates: Floats) -> Designs:
        return Designs(pilots.dose, pilots.n / pilots.patients)
