"""From a pilot to the design of stage 2. One implementation serves the interim, the mixture and simulation."""

from dataclasses import dataclass

from service.stats.arms import Arms
from service.stats.arrays import Floats
from service.stats.curve import Curve
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Designs, Space


@dataclass(frozen=True)
class Rule:
    name: str
    curve: Curve
    space: Space
    truth: Floats | None = None  # only the oracle reads it

    @property
    def adapts(self) -> bool:
        return self.name not in ("fixed", "oracle")

    def design(self, pilots: Arms, estimates: Floats) -> Designs:
        if self.name == "fixed":
            return Designs(pilots.dose, pilots.n / pilots.patients)
        if self.name == "oracle":
            assert self.truth is not None
            return locally_optimal(self.curve, self.space, self.truth)
        return locally_optimal(self.curve, self.space, estimates)
