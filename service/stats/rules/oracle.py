"""The locally optimal design at the truth."""

from functools import cached_property

from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Designs
from service.stats.fitting.averaging import CurveFits
from service.stats.rules.fixed import Fixed
from service.stats.rules.rule import Rule


class Oracle(Rule):
    name = "oracle"
    description = "places patients where they are best at the truth, as a yardstick that no real trial can use"
    adapts = False
    needs_truth = True

    def design(self, pilots: CurveFits) -> Designs:
        return self._optimal or Fixed(self.curves, self.space).design(pilots)

    @cached_property
    def _optimal(self) -> Designs | None:
        """A flat truth has no best design, unless it is a value of the model's own parameters."""
        assert self.truth is not None
        curve, theta = self.truth
        if self.curves != (curve,) and self.truth.is_flat(self.space.nodes(48)):
            return None
        return locally_optimal(curve, self.space, theta)
