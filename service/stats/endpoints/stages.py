"""From the blocks of patients of a batch of trials to the data sets that their analysis takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

from service.stats.endpoints.arms import Arms, pool
from service.stats.endpoints.estimates import FEWEST_BY_ARM
from service.stats.endpoints.regression import Regression, Rows, combine_estimates, regress


class Source(ABC):
    """A batch of trials' responses, in whatever form they came."""

    @abstractmethod
    def independent(self, *, stage_effect: bool) -> tuple[Arms, ...]:
        """Arm means for the Bayesian curve, as blocks whose errors are independent.

        The first has the level of stage 1, and each of the others a level of its own. Without a `stage_effect` all
        patients share one level.
        """

    @abstractmethod
    def levelled(self) -> Arms:
        """One mean for each dose, adjusted for each block's level and any covariates; NaN where that cannot be."""


@dataclass(frozen=True)
class Stages:
    first: Arms
    second: tuple[Arms, ...]  # for its own test, in blocks that each have an intercept; none in a trial of one stage
    pooled: Arms
    source: Source


@dataclass(frozen=True)
class EstimatedBlocks(Source):
    """Each block as estimates with their own covariance."""

    arms: Sequence[Arms]

    def independent(self, *, stage_effect: bool) -> tuple[Arms, ...]:
        return tuple(self.arms) if stage_effect else (_combined(self.arms, stage_effect=False),)

    def levelled(self) -> Arms:
        first, *later = self.arms
        return _combined([first, _combined(later, stage_effect=True)], stage_effect=True) if later else first


def _combined(blocks: Sequence[Arms], *, stage_effect: bool) -> Arms:
    return blocks[0] if len(blocks) == 1 else combine_estimates(blocks, stage_effect=stage_effect).arms


@dataclass(frozen=True, kw_only=True)
class Blocks(Source):
    """The first stage, then any patients who were pending at the interim, then any who were allocated at it."""

    arms: Sequence[Arms]  # each block's unadjusted means
    by_arm: bool = False  # whether each dose is weighted by its own variance
    stage_effect: bool = False  # whether stage 2 has a level of its own in the estimates
    patient_rows: Callable[[slice], Rows] | None = None  # where there are covariates: the patients of some blocks

    @property
    def are_adjusted(self) -> bool:
        return self.by_arm or self.patient_rows is not None or (self.stage_effect and len(self.arms) > 1)

    @property
    def stages(self) -> Stages:
        """Not kept, since they hold these blocks: the two would outlive their batch until a full collection."""
        first, *later = self.arms
        if not self.are_adjusted:
            return Stages(first, tuple(later), reduce(pool, self.arms), self)
        if not later:
            return Stages(self.pooled.arms, (), self.pooled.arms, self)
        if self.by_arm or self.patient_rows:
            first = self.first.arms
        return Stages(first, (self.second.arms,), self.pooled.arms, self)

    def independent(self, *, stage_effect: bool) -> tuple[Arms, ...]:
        if not (self.by_arm or self.patient_rows):
            return tuple(self.arms) if stage_effect else (reduce(pool, self.arms),)
        rows = self._rows(slice(None))  # the blocks share their covariates' coefficients, or their doses' variances
        return (regress(rows.with_block_effects(at_first=True) if stage_effect else rows, by_arm=self.by_arm).arms,)

    def levelled(self) -> Arms:
        if len(self.arms) == 1:
            return self.stages.pooled
        return regress(self._rows(slice(None)).with_block_effects(at_first=False), by_arm=self.by_arm).arms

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
