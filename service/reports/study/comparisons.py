"""Each adaptive rule against the fixed design, on every aim of a study and in every scenario.

Each comparison has a Monte Carlo interval, and Bonferroni's inequality makes them hold together. A rule is better or
worse where its interval rules out a tie, unless it also shows that the difference is too small to matter. It is close
only where the interval rules out a loss beyond the aim's margin, as in a non-inferiority trial. So too few replicates
settle nothing, and are never taken for safety.

A new figure joins the verdict as one more entry of `aims`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import ClassVar, NamedTuple

from scipy import special

from service.reports import wording
from service.reports.study.names import figure_name, has_true_target, rejection_kind
from service.reports.study.settings import (
    adaptive_rules,
    completed_trials,
    effect_test_of,
    first_figures,
    has_nobody_to_allocate,
    simulated_rules,
)
from service.schemas.simulation import (
    NO_FIGURE,
    BayesFigures,
    ComparedFigure,
    Figure,
    RuleResult,
    ScenarioResult,
    SimulationResult,
)
from service.stats.rules import BENCHMARK

CONFIDENCE = 0.95  # of all the intervals together
# The losses that are too small to matter. The first is worth 5% of the patients, and the second is about what those
# patients add to a power of one half.
LEAST_EFFICIENCY = 0.95
MOST_SHARE_LOST = 0.02
MOST_RIGHT_DOSES_LOST = 0.01  # patients buy these more slowly than they buy power
# Where a few trials dominate the fixed design's error, a loss must be this many times as clear. It is a rule of thumb.
# Where they dominate the rule's, no gain counts at all, since that is the mistake that would sway a protocol.
_HEAVY_TAIL_FACTOR = 3


@dataclass(frozen=True, kw_only=True)
class Advantage:
    """A rule's over the fixed design. It is 0 where they are alike, and positive where the rule is better."""

    value: float  # NaN where the trials gave none
    se: float
    trials: int  # that it rests on
    # A mean of squares that a few trials dominate is most often too low, by more than its standard error says.
    may_be_less: bool = False  # that is so of the rule's
    may_be_more: bool = False  # that is so of the fixed design's


@dataclass(frozen=True, kw_only=True)
class Aim(ABC):
    """Something that a design can do better or worse."""

    margin: ClassVar[float]  # the largest loss that does not matter, on the scale of its advantage

    name: str  # completes "It is worse for …"
    applies: Callable[[ScenarioResult], bool] = lambda _: True

    @abstractmethod
    def advantage(self, own: RuleResult, fixed: RuleResult) -> Advantage:
        """From a rule's figures and the fixed design's in one scenario: their difference and its Monte Carlo error."""

    @abstractmethod
    def in_words(self, least: float, most: float) -> str:
        """A range of advantages, on the scale that a reader knows."""


@dataclass(frozen=True, kw_only=True)
class SmallError(Aim):
    """The advantage is the log of the efficiency, whose error allows for the pairing of the trials."""

    margin = -math.log(LEAST_EFFICIENCY)

    key: str  # as `unreliable` would list it
    efficiency: Callable[[RuleResult], Figure]
    trials: Callable[[RuleResult], int]

    def advantage(self, own: RuleResult, fixed: RuleResult) -> Advantage:
        efficiency = self.efficiency(own)
        if not efficiency.value or efficiency.se is None:
            return Advantage(value=math.nan, se=math.nan, trials=0)
        return Advantage(
            value=math.log(efficiency.value),
            se=efficiency.se / efficiency.value,
            trials=min(self.trials(own), self.trials(fixed)),
            may_be_less=self.key in own.unreliable,
            may_be_more=self.key in fixed.unreliable,
        )

    def in_words(self, least: float, most: float) -> str:
        return _efficiencies(least, most)


@dataclass(frozen=True, kw_only=True)
class SmallPosteriorError(Aim):
    """The advantage is the log of the efficiency. The result does not pair it, so its error is on the large side."""

    margin = SmallError.margin

    error: Callable[[RuleResult], Figure]
    trials: Callable[[RuleResult], int]

    def advantage(self, own: RuleResult, fixed: RuleResult) -> Advantage:
        with_rule = self.error(own)
        without = self.error(fixed)
        if not (with_rule.value and with_rule.se and without.value and without.se):
            return Advantage(value=math.nan, se=math.nan, trials=0)
        return Advantage(
            value=math.log(without.value / with_rule.value),
            se=math.hypot(with_rule.se / with_rule.value, without.se / without.value),
            trials=min(self.trials(own), self.trials(fixed)),
        )

    def in_words(self, least: float, most: float) -> str:
        return _efficiencies(least, most)


def _efficiencies(*logs: float) -> str:
    ends = dict.fromkeys(f"{math.exp(end):.2f}" for end in logs)
    return f"efficiency {' to '.join(ends)}"


class Count(NamedTuple):
    successes: int
    trials: int

    @property
    def share(self) -> float:
        return self.successes / self.trials if self.trials else math.nan

    @property
    def variance(self) -> float:
        """Of the share. One more trial of each kind keeps it above 0 at 0% and 100% (Agresti and Caffo 2000)."""
        adjusted = (self.successes + 1) / (self.trials + 2)
        return adjusted * (1 - adjusted) / (self.trials + 2)


@dataclass(frozen=True, kw_only=True)
class LargeShare(Aim):
    """The advantage is a difference of shares. Where the result does not pair them, its error is on the large side."""

    margin = MOST_SHARE_LOST

    count: Callable[[RuleResult], Count]
    paired: ComparedFigure | None = None  # its key in `differences`

    def advantage(self, own: RuleResult, fixed: RuleResult) -> Advantage:
        with_rule = self.count(own)
        without = self.count(fixed)
        se = math.sqrt(with_rule.variance + without.variance)
        difference = (own.differences or {}).get(self.paired or "")
        if difference and difference.se is not None:
            se = with_one_discordant(difference.se, with_rule.trials)
        return Advantage(
            value=with_rule.share - without.share,
            se=se,
            trials=min(with_rule.trials, without.trials),
        )

    def in_words(self, least: float, most: float) -> str:
        ends = dict.fromkeys(f"{100 * end:+z.1f}".replace("-", "−") for end in (least, most))
        return f"{' to '.join(ends)} points"


class RightDose(LargeShare):
    margin = MOST_RIGHT_DOSES_LOST


def with_one_discordant(se: float, trials: int) -> float:
    """The error of a paired difference of shares, kept above 0 where no two trials differed (Agresti and Min 2005)."""
    return math.hypot(se, 1 / trials)


def aims(result: SimulationResult, figure: str) -> Iterator[Aim]:
    """The right dose, the report's figure, the curves, every target, and the power."""
    first = first_figures(result)
    if first.decision:
        yield RightDose(
            name="the right dose", count=lambda figures: count_of(result, figures, "right_dose"), paired="right_dose"
        )
    for key in dict.fromkeys([figure, "curve"]):
        if key in first.efficiency:
            yield _figure_aim(result, key)
    for row in range(len(first.targets)):
        yield from _target_aims(result, row)
    if first.bayes:
        yield _posterior_aim(result, "the Bayesian curve", lambda bayes: bayes.curve_error)
        for row, target in enumerate(first.bayes.targets):
            name = f"the Bayesian {wording.target_name(target).lower()}"
            yield _posterior_aim(result, name, partial(_target_error, row))
    if first.reject:
        yield LargeShare(
            name="power",
            applies=lambda scenario: rejection_kind(result, scenario).is_wanted,
            count=lambda figures: count_of(result, figures, "reject"),
            paired="reject",
        )


def _figure_aim(result: SimulationResult, key: str) -> Aim:
    return SmallError(
        name=figure_name(result, key),
        key=key,
        efficiency=lambda figures: figures.efficiency[key],
        trials=lambda figures: completed_trials(result, figures) - figures.failed,
    )


def _target_error(row: int, bayes: BayesFigures) -> Figure:
    return bayes.targets[row].mse


def _posterior_aim(result: SimulationResult, name: str, read: Callable[[BayesFigures], Figure]) -> Aim:
    def error(figures: RuleResult) -> Figure:
        return read(figures.bayes) if figures.bayes else NO_FIGURE

    return SmallPosteriorError(
        name=name,
        applies=lambda scenario: error(scenario.rules[BENCHMARK.name]).value is not None,
        error=error,
        trials=lambda figures: completed_trials(result, figures),
    )


def _target_aims(result: SimulationResult, row: int) -> Iterator[Aim]:
    """Its efficiency leaves out the trials that give no estimate, so how often there is one is an aim too."""

    def has_truth(scenario: ScenarioResult) -> bool:
        return has_true_target(scenario, row)

    def is_missed(scenario: ScenarioResult) -> bool:
        if scenario.drugs:  # there `missing` also counts the drugs that have no such dose
            return False
        return has_truth(scenario) and any(each.targets[row].missing for each in scenario.rules.values())

    def estimates(figures: RuleResult) -> Count:
        completed = completed_trials(result, figures)
        return Count(successes=completed - figures.targets[row].missing, trials=completed)

    name = f"the {wording.target_name(first_figures(result).targets[row]).lower()}"
    yield SmallError(
        name=name,
        applies=has_truth,
        key=f"targets[{row}]",
        efficiency=lambda figures: figures.targets[row].efficiency,
        trials=lambda figures: estimates(figures).successes,
    )
    if any(map(is_missed, result.scenarios)):
        yield LargeShare(name=f"how often it finds {name}", applies=is_missed, count=estimates)


def count_of(result: SimulationResult, figures: RuleResult, name: ComparedFigure) -> Count:
    share = (figures.compared(name) or NO_FIGURE).value or 0
    return Count(successes=round(share * result.replicates), trials=result.replicates)


class Standing(StrEnum):
    BETTER = "better"
    CLOSE = "close"
    WORSE = "worse"
    UNSETTLED = "unsettled"


@dataclass(frozen=True, kw_only=True)
class Comparison:
    rule: str
    aim: Aim
    scenario: int  # its index
    advantage: float
    standing: Standing


def compare(result: SimulationResult, study_aims: list[Aim]) -> list[Comparison]:
    """Where nobody is left to allocate, a rule is the fixed design, and there is nothing to compare."""
    cases = [
        (rule, aim, index)
        for rule in adaptive_rules(result)
        for aim in study_aims
        for index, scenario in enumerate(result.scenarios)
        if aim.applies(scenario) and not has_nobody_to_allocate(scenario)
    ]
    comparisons = []
    for rule, aim, index in cases:
        figures = result.scenarios[index].rules
        advantage = aim.advantage(figures[rule], figures[BENCHMARK.name])
        found = standing(advantage, margin=aim.margin, comparisons=len(cases))
        comparisons.append(Comparison(rule=rule, aim=aim, scenario=index, advantage=advantage.value, standing=found))
    return comparisons


def standing(advantage: Advantage, *, margin: float, comparisons: int) -> Standing:
    if advantage.trials < 2:
        return Standing.UNSETTLED
    tail = (1 - CONFIDENCE) / (2 * comparisons)
    half_width = -special.stdtrit(advantage.trials - 1, tail) * advantage.se
    lower = -math.inf if advantage.may_be_less else advantage.value - half_width
    upper = advantage.value + half_width * (_HEAVY_TAIL_FACTOR if advantage.may_be_more else 1)
    if lower > 0 and upper >= margin:
        return Standing.BETTER
    if lower > -margin:
        return Standing.CLOSE
    return Standing.WORSE if upper < 0 else Standing.UNSETTLED


def over_the_level(result: SimulationResult, *, studies: int = 1) -> dict[str, list[int]]:
    """By rule, the scenarios in which it makes more false claims than the test's level allows.

    Each is an exact binomial test, and they share the error rate of one side of an interval, over this many
    `studies`.
    """
    if not first_figures(result).reject:
        return {}
    alpha = effect_test_of(result)["alpha"]
    rules = simulated_rules(result)
    nulls = [index for index, each in enumerate(result.scenarios) if not rejection_kind(result, each).is_wanted]
    exceeded: dict[str, list[int]] = {}
    for rule in rules:
        for index in nulls:
            claims = count_of(result, result.scenarios[index].rules[rule], "reject")
            p_value = special.bdtrc(claims.successes - 1, claims.trials, alpha)
            if p_value < (1 - CONFIDENCE) / (2 * studies * len(rules) * len(nulls)):
                exceeded.setdefault(rule, []).append(index)
    return exceeded
