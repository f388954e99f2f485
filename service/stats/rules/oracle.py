"""The locally optimal design at the truth."""

from functools import cached_property

from service.stats.arrays import Floats
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Designs
from service.stats.endpoints.arms import Arms
from service.stats.rules.rule import Rule


class Oracle(Rule):
    name = "oracle"
    description = "places patients where they are best at the truth, as a yardstick that no real trial can use"
    adapts = False
    needs_truth = True

    def design(self, pilots: Arms, estimates: Floats) -> Designs:
        return self._design

    @cached_property
    def _design(self) -> Designs:
        assert self.truth is not None
        return locally_optimal(self.curve, self.space, self.truth)
