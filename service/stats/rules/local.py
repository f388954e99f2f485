"""The paper's rule: the locally optimal design at the pilot's estimate."""

from functools import cached_property

from service.stats.design.closed_form import has_closed_form
from service.stats.design.optimal import best_on_average, search_seconds
from service.stats.design.space import Designs
from service.stats.design.table import DesignTable, can_tabulate, tabulate
from service.stats.precision import Precision
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule


class Local(Rule):
    name = "local"
    description = "allocates patients where they are best if the estimate, or before any data the guess, is right"

    def design(self, pilots: Evidence, precision: Precision) -> Designs:
        atoms = self.atoms(pilots.fits, precision)
        if not precision.is_full and self._table:
            return self._table.at(atoms[0].theta[:, 0])
        return best_on_average(self.space, atoms, precision, saturated=False)

    def seconds(self, pilot_arms: int, *, shared_space: bool = True) -> float:
        if has_closed_form(self.curves, self.space):
            return 0.0
        return 2e-7 if shared_space and self._tabulates else search_seconds(self.curves, self.space, len(self.curves))

    @property
    def _tabulates(self) -> bool:
        return len(self.curves) == 1 and can_tabulate(self.curves[0], self.space)

    @cached_property
    def _table(self) -> DesignTable | None:
        return tabulate(self.curves[0], self.space) if self._tabulates else None
