"""The paper's rule: the locally optimal design at the pilot's estimate."""

from functools import cached_property

from service.stats.arrays import Floats
from service.stats.design.closed_form import has_closed_form
from service.stats.design.optimal import locally_optimal, search_seconds
from service.stats.design.space import Designs
from service.stats.design.table import DesignTable, can_tabulate, tabulate
from service.stats.endpoints.arms import Arms
from service.stats.rules.rule import Rule


class Local(Rule):
    name = "local"
    description = "places patients where they are best if the estimate, or before any data the guess, is right"

    def design(self, pilots: Arms, estimates: Floats) -> Designs:
        theta = self.atoms(pilots, estimates).theta[:, 0]
        if pilots.size > 1 and self._table:
            return self._table.at(theta)
        return locally_optimal(self.curve, self.space, theta)

    def seconds(self, pilot_arms: int) -> float:
        if has_closed_form(self.curve, self.space):
            return 0.0
        return 2e-7 if can_tabulate(self.curve, self.space) else search_seconds(self.curve, self.space, 1)

    @cached_property
    def _table(self) -> DesignTable | None:
        return tabulate(self.curve, self.space) if can_tabulate(self.curve, self.space) else None
