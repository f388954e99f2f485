"""Which design is recommended and why, or why none is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from service.reports.comparison.designs import Compared, Design
from service.reports.digits import as_percent, number, with_error
from service.reports.page import Table
from service.reports.study.names import capitalised, counted, in_prose, numbered_names, rejection_kind, scenario_numbers
from service.requests.requirements import scenarios_of
from service.schemas.simulation import NO_FIGURE, ComparedFigure, Figure, Meets, Requirement

_FIGURES: dict[ComparedFigure, str] = {
    "patients": "mean patients",
    "weeks": "mean weeks",
    "go": "go",
    "consider": "consider",
    "stop": "stop",
    "right_dose": "the right dose",
    "within_one": "within one dose of the right one",
    "phase3_power": "phase 3's power",
}
_MOST_TOLD = 4  # requirements that each get a sentence


@dataclass(frozen=True, kw_only=True)
class Required:
    index: int
    stated: Requirement
    scenarios: list[int]
    words: str

    def verdict(self, design: Design) -> Meets:
        return design.summary.requirements[self.index]

    def worst(self, design: Design) -> Figure:
        """Over its scenarios."""
        figures = [design.figures[index].compared(self.stated.figure) or NO_FIGURE for index in self.scenarios]
        return min(figures, key=self._room)

    def room(self, design: Design) -> float:
        """To the nearer limit. It is negative beyond it."""
        return self._room(self.worst(design))

    def shown(self, design: Design) -> str:
        figure = self.worst(design)
        if figure.value is None:
            return "no figure"
        text = as_percent(figure) if _is_share(self.stated) else with_error(figure)
        return f"{text} at worst" if len(self.scenarios) > 1 else text

    def _room(self, figure: Figure) -> float:
        if figure.value is None:
            return -float("inf")
        rooms = []
        if self.stated.min is not None:
            rooms.append(figure.value - self.stated.min)
        if self.stated.max is not None:
            rooms.append(self.stated.max - figure.value)
        return min(rooms)


def _is_share(requirement: Requirement) -> bool:
    return requirement.figure not in ("patients", "weeks")


def requirements(compared: Compared) -> list[Required]:
    labels = [each.label for each in compared.result.scenarios]
    names = numbered_names(compared.result)
    found = []
    for index, given in enumerate(compared.result.request.get("requirements") or ()):
        stated = Requirement.model_validate(given)
        scenarios = scenarios_of(stated, labels)
        where = (
            f"“{names[scenarios[0]]}”" if len(scenarios) == 1 else f"each of scenarios {scenario_numbers(scenarios)}"
        )
        words = f"{_figure_name(compared, stated, scenarios)} {_limits(stated)} in {where}"
        found.append(Required(index=index, stated=stated, scenarios=scenarios, words=words))
    return found


def _figure_name(compared: Compared, requirement: Requirement, scenarios: Sequence[int]) -> str:
    if requirement.figure != "reject":
        return _FIGURES[requirement.figure]
    first = compared.designs[0].alone
    wanted = {rejection_kind(first, first.scenarios[index]).is_wanted for index in scenarios}
    if len(wanted) > 1:
        return "an effect shown"
    return "power" if wanted.pop() else "type I error"


def _limits(requirement: Requirement) -> str:
    ends = {"at least": requirement.min, "at most": requirement.max}
    shown = []
    for words, limit in ends.items():
        if limit is not None:
            shown.append(f"{words} {100 * limit:g}%" if _is_share(requirement) else f"{words} {number(limit)}")
    return " and ".join(shown)


def about_recommendation(compared: Compared, required: Sequence[Required]) -> Iterator[str]:
    unclear = [each for each in compared.designs if each.summary.meets == "unclear"]
    if not required:
        yield (
            "No requirements were given, so no design is recommended. Add `requirements`, and the one that meets them "
            "with the fewest patients will be."
        )
    elif best := compared.recommended:
        yield from _why_recommended(compared, best, required)
        if smaller := [each for each in unclear if each.patients < best.patients]:
            yield f"One with fewer patients may do. {_about_unclear(compared, smaller, required)}"
    elif unclear:
        yield "No design is recommended: none is shown to meet every requirement, though some may."
        yield _about_unclear(compared, unclear, required)
    else:
        yield from _why_none(compared, required)


def _why_recommended(compared: Compared, best: Design, required: Sequence[Required]) -> Iterator[str]:
    meeting = [each for each in compared.designs if each.summary.meets == "yes"]
    mean = f"{best.patients:,.0f} on average"
    if len(meeting) == 1:
        why = f"It is the only one that is shown to meet every requirement, and it enrols {mean}."
    else:
        why = f"Of the {len(meeting):,} that meet every requirement, it enrols the fewest patients: {mean}."
    yield f"The recommended design is {best.name}. {why}"
    told = [f"{each.words} (it has {each.shown(best)})" for each in required[:_MOST_TOLD]]
    if len(required) > _MOST_TOLD:
        told.append(f"{len(required) - _MOST_TOLD} more, which are in the table")
    yield f"What was required: {'; '.join(told)}."
    if tied := [each.index for each in meeting if each is not best and not _has_more_patients(compared, each, best)]:
        others = "Row" if len(tied) == 1 else "Rows"
        yield (
            f"{others} {scenario_numbers(tied)} would meet them too, with as few patients within Monte Carlo error. "
            "Choose among these by their other figures."
        )


def _has_more_patients(compared: Compared, design: Design, other: Design) -> bool:
    difference = design.over(other, "patients", compared.all_scenarios)
    return (difference.value or 0) > 2 * (difference.se or 0)


def _about_unclear(compared: Compared, unclear: Sequence[Design], required: Sequence[Required]) -> str:
    smallest = min(unclear, key=lambda each: each.patients)
    doubts = [each for each in required if each.verdict(smallest) == "unclear"][:_MOST_TOLD]
    named = in_prose([f"{each.words} (it has {each.shown(smallest)})" for each in doubts])
    text = f"It is unclear whether {smallest.name} meets this: {named}."
    if len(unclear) > 1:
        text += f" It is the smallest of {len(unclear):,} such designs."
    return (
        f"{text} With {compared.result.replicates:,} trials a scenario that is within Monte Carlo error of the limit. "
        "More `replicates` would settle it, unless the true figure is on the limit itself."
    )


def _why_none(compared: Compared, required: Sequence[Required]) -> Iterator[str]:
    designs = compared.designs
    if unmet := [each for each in required if all(each.verdict(design) == "no" for design in designs)]:
        yield f"No design is recommended: none has {'; or '.join(each.words for each in unmet[:_MOST_TOLD])}."
        for each in unmet[:_MOST_TOLD]:
            nearest = max(designs, key=each.room)
            yield f"The nearest to {each.words} is {nearest.name}, with {each.shown(nearest)}."
        if len(unmet) > _MOST_TOLD:
            yield f"The table has {counted(len(unmet) - _MOST_TOLD, 'more requirement')} that no design meets."
        return
    yield "No design is recommended: each one fails some requirement, though no requirement is failed by all."
    nearest = min(designs, key=lambda each: (each.summary.requirements.count("no"), each.patients))
    failed = [each for each in required if each.verdict(nearest) == "no"][:_MOST_TOLD]
    named = in_prose([f"{each.words} (it has {each.shown(nearest)})" for each in failed])
    yield f"Of those that fail the fewest, the smallest is {nearest.name}. It fails on {named}."


def requirement_table(compared: Compared, required: Sequence[Required]) -> Table:
    rows = []
    for each in required:
        verdicts = [each.verdict(design) for design in compared.designs]
        counts = [f"{verdicts.count(verdict):,}" for verdict in ("yes", "unclear", "no")]
        shown = [each.shown(compared.recommended)] if compared.recommended else []
        rows.append([f"{each.index + 1}. {capitalised(each.words)}", *counts, *shown])
    header = ["Requirement", "Meet it", "Unclear", "Fail it"]
    if compared.recommended:
        header.append("The recommended design")
    note = "A design meets or fails a requirement only by more than two Monte Carlo errors."
    return Table("How many designs meet each requirement", header, rows, note)
