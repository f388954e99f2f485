"""From the blocks of patients of a batch of trials to the data sets that their analysis takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

from service.stats.endpoints.arms import Arms, pool
from service.stats.endpoints.estimates import FEWEST_BY_ARM
from service.stats.endpoints.regression import Regression, Rows, regress


@dataclass(frozen=True)
class Stages:
    first: Arms
    second: tuple[Arms, ...]  # for its own test, in blocks that each have an intercept; none in a trial of one stage
    pooled: Arms


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """The first stage, then any patients who were pending at the interim, then any who were allocated at it."""

    arms: Sequence[Arms]  # each block's unadjusted means
    by_arm: bool = False  # whether each dose is weighted by its own variance
    stage_effect: bool = False  # whether stage 2 has a level of its own in the estimates
    patient_rows: Callable[[slice], Rows] | None = None  # where there are covariates: the patients of some blocks

    @property
    def are_adjusted(self) -> bool:
        return self.by_arm or self.patient_rows is not None or (self.stage_effect and len(self.arms) > 1)

    @cached_property
    def stages(self) -> Stages:
        first, *later = self.arms
        if not self.are_adjusted:
            return Stages(first, tuple(later), reduce(pool, self.arms))
        if not later:
            return Stages(self.pooled.arms, (), self.pooled.arms)
        if self.by_arm or self.patient_rows:
            first = self.first.arms
        return Stages(first, (self.second.arms,), self.pooled.arms)

    @cached_property
    def first(self) -> Regression:
        return regress(self._rows(slice(1)), by_arm=self.by_arm)

    @cached_property
    def second(self) -> Regression:
        """Pending patients always have an intercept of their own."""
        rows = self._rows(slice(1, None)).with_stage_effect()
        return regress(rows.without_arms_under(FEWEST_BY_ARM) if self.by_arm else rows, by_arm=self.by_arm)

    @cached_property
    def pooled(self) -> Regression:
        rows = self._rows(slice(None))
        return regress(rows.with_stage_effect() if self.stage_effect else rows, by_arm=self.by_arm)

    def _rows(self, blocks: slice) -> Rows:
        return self.patient_rows(blocks) if self.patient_rows else Rows.of(self.arms[blocks])
