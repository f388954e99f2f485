"""A comparison's designs, each with its figures over the scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from service.reports.digits import printable
from service.reports.study.comparisons import with_one_discordant
from service.reports.study.names import rejection_kind
from service.reports.study.settings import design_request, first_figures, wait_under
from service.reports.study.truths import Worth, rebuilt, true_scenarios, worths
from service.requests.study import Study
from service.schemas.simulation import (
    NO_FIGURE,
    ComparedFigure,
    DesignResult,
    DesignSummary,
    Figure,
    RuleResult,
    SimulationResult,
)
from service.warnings.catalogue import Code

_AMOUNTS = ("patients", "weeks")  # every other figure is a share


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    index: int
    summary: DesignSummary
    alone: SimulationResult  # the comparison as a study of this design, with its request and its one rule
    worths: list[Worth]  # by scenario. Empty with no decision

    @property
    def label(self) -> str:
        return printable(self.summary.label) or f"Design {self.summary.listed + 1}"

    @property
    def line_name(self) -> str:
        share = self.summary.pilot_share
        return f"{self.label}, pilot {100 * share:g}%" if share else self.label

    @property
    def name(self) -> str:
        """For a sentence."""
        return f"“{self.line_name}” with {self.summary.n:,} patients (row {self.index + 1})"

    @property
    def has_one_stage(self) -> bool:
        return self.summary.n == self.summary.n1

    @property
    def patients(self) -> float:
        return self.summary.patients.value or 0

    @cached_property
    def figures(self) -> list[RuleResult]:
        """By scenario."""
        return [each.rules[self.summary.rule] for each in self.alone.scenarios]

    @property
    def without_worth(self) -> list[int]:
        """The scenarios in which every go is false."""
        return [index for index, worth in enumerate(self.worths) if worth is Worth.NONE]

    @cached_property
    def with_effect(self) -> list[int]:
        """The scenarios in which its test should reject. There are none with no test."""
        if not self.figures[0].reject:
            return []
        return [index for index, each in enumerate(self.alone.scenarios) if rejection_kind(self.alone, each).is_wanted]

    @property
    def without_effect(self) -> list[int]:
        """Those in which it should not."""
        return sorted(set(range(len(self.figures))) - set(self.with_effect)) if self.figures[0].reject else []

    def mean(self, name: ComparedFigure, scenarios: Sequence[int]) -> Figure:
        return _mean([self.figures[index].compared(name) for index in scenarios])

    def largest(self, name: ComparedFigure, scenarios: Sequence[int]) -> Figure:
        figures = [self.figures[index].compared(name) or NO_FIGURE for index in scenarios]
        return max(figures, key=lambda each: each.value or 0, default=NO_FIGURE)

    def over(self, other: "Design", name: ComparedFigure, scenarios: Sequence[int]) -> Figure:
        """The mean of its figure less the other's."""
        return _mean([self._difference(other, name, index) for index in scenarios])

    def _difference(self, other: "Design", name: ComparedFigure, scenario: int) -> Figure | None:
        """A result pairs each design with the first alone, so between two others the error is the lesser of two bounds.

        One is the sum of their errors against the first. The other takes them as independent, when the same random
        numbers make them alike.
        """
        both = (self.figures[scenario], other.figures[scenario])
        own, others = (each.compared(name) or NO_FIGURE for each in both)
        if own.value is None or others.value is None:
            return None
        se = math.hypot(own.se or 0, others.se or 0)
        paired = [(each.differences or {}).get(name, NO_FIGURE).se for each in both]
        if None not in paired:
            through_first = sum(each or 0 for each in paired)
            se = through_first if 0 in (self.index, other.index) else min(se, through_first)
        if name not in _AMOUNTS:
            se = with_one_discordant(se, self.alone.replicates)
        return Figure(value=own.value - others.value, se=se)


def _mean(figures: Sequence[Figure | None]) -> Figure:
    """Over scenarios, whose trials are independent. There is none if any scenario lacks the figure."""
    known = [each for each in figures if each and each.value is not None]
    if not known or len(known) < len(figures):
        return NO_FIGURE
    return Figure(
        value=math.fsum(each.value or 0 for each in known) / len(known),
        se=math.hypot(*(each.se or 0 for each in known)) / len(known),
    )


@dataclass(frozen=True, kw_only=True)
class Measure:
    """A share by which designs are ranked, as its mean over some scenarios."""

    figure: ComparedFigure
    name: str
    scenarios: list[int]

    def of(self, design: Design) -> Figure:
        return design.mean(self.figure, self.scenarios)

    def has(self, design: Design) -> bool:
        return self.of(design).value is not None

    def value(self, design: Design) -> float:
        return self.of(design).value or 0


@dataclass(frozen=True, kw_only=True)
class Compared:
    result: SimulationResult
    study: Study | None  # of the first design
    designs: list[Design]

    @property
    def all_scenarios(self) -> list[int]:
        return list(range(len(self.result.scenarios)))

    @property
    def recommended(self) -> Design | None:
        return None if self.result.recommended is None else self.designs[self.result.recommended]

    @cached_property
    def lines(self) -> list[list[Design]]:
        """The sizes of each listed design and pilot share, by their mean patients."""
        lines: dict[tuple[int, float | None], list[Design]] = {}
        for design in self.designs:
            lines.setdefault((design.summary.listed, design.summary.pilot_share), []).append(design)
        return [sorted(line, key=lambda design: design.patients) for line in lines.values()]

    @cached_property
    def with_worth(self) -> list[int]:
        """The scenarios in which some design may find a dose that is worth having."""
        return sorted({i for each in self.designs for i, worth in enumerate(each.worths) if worth is not Worth.NONE})

    @cached_property
    def right_dose(self) -> Measure | None:
        if not any(each.worths for each in self.designs):
            return None
        return Measure(figure="right_dose", name="the right dose", scenarios=self.with_worth or self.all_scenarios)

    @cached_property
    def power(self) -> Measure | None:
        """Over the scenarios that have an effect for every test."""
        by_design = [set(each.with_effect) for each in self.designs if each.with_effect]
        scenarios = sorted(set.intersection(*by_design)) if by_design else []
        return Measure(figure="reject", name="power", scenarios=scenarios) if scenarios else None

    @cached_property
    def measures(self) -> list[Measure]:
        """Those on which the designs can be compared, the chief one first."""
        differ = any(each.code == Code.RIGHT_DOSES_DIFFER.name.lower() for each in self.result.warnings)
        right_dose = self.right_dose if self.with_worth and not differ else None
        return [each for each in (right_dose, self.power) if each]


def read_comparison(result: SimulationResult) -> Compared:
    study = rebuilt(result)
    truths = true_scenarios(study)
    designs = []
    for index, summary in enumerate(result.designs or ()):
        alone = _alone(result, index, summary)
        by_scenario = worths(alone, truths) if first_figures(alone).decision else []
        designs.append(Design(index=index, summary=summary, alone=alone, worths=by_scenario))
    return Compared(result=result, study=study, designs=designs)


def _alone(result: SimulationResult, index: int, summary: DesignSummary) -> SimulationResult:
    request = design_request(result.request, summary.listed)
    scenarios = []
    for place, scenario in enumerate(result.scenarios):
        figures: DesignResult = (scenario.designs or [])[index]
        own = {name: getattr(figures, name) for name in ("stage1", "stage2_n", "pending", "stage1_weight")}
        own["weeks_to_response"] = wait_under(request, place, scenario.weeks_to_response)
        scenarios.append(scenario.model_copy(update=own | {"rules": {summary.rule: figures}}))
    return result.model_copy(update={"request": request, "scenarios": scenarios})
