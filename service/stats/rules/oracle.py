"""The locally optimal design at the truth."""

from functools import cached_property

from service.stats.design.optimal import locally_optimal, search_seconds
from service.stats.design.space import Designs
from service.stats.precision import FULL, Precision
from service.stats.rules.evidence import Evidence
from service.stats.rules.fixed import Fixed
from service.stats.rules.rule import Rule


class Oracle(Rule):
    name = "oracle"
    description = "allocates patients where they are best at the truth, as a yardstick that no real trial can use"
    adapts = False
    needs_truth = True

    def design(self, pilots: Evidence, precision: Precision) -> Designs:
        if self.space.size > 1:  # dropout has left each pilot its own information
            return self._optimal(precision) or self._repeated(pilots, precision)
        return self._shared_optimum or self._repeated(pilots, precision)

    def seconds(self, pilot_arms: int, *, shared_space: bool = True) -> float:
        return 0.0 if shared_space else search_seconds(self.curves, self.space, atoms=1)

    @cached_property
    def _shared_optimum(self) -> Designs | None:
        return self._optimal(FULL)

    def _optimal(self, precision: Precision) -> Designs | None:
        """A flat truth has no best design, unless it is a value of the model's own parameters."""
        assert self.truth is not None
        curve, theta = self.truth
        if self.curves != (curve,) and self.truth.is_flat(self.space.nodes(48)):
            return None
        return locally_optimal(curve, self.space, theta, precision)

    def _repeated(self, pilots: Evidence, precision: Precision) -> Designs:
        return Fixed(beliefs=self.beliefs, space=self.space).design(pilots, precision)
