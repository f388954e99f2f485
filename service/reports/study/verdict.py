"""Whether adapting pays, in words: a sentence for each rule, and the table of comparisons behind it."""

import math
from collections.abc import Iterator, Sequence

from service.reports.digits import MISSING
from service.reports.page import Table
from service.reports.study.comparisons import (
    CONFIDENCE,
    LEAST_EFFICIENCY,
    MOST_RIGHT_DOSES_LOST,
    MOST_SHARE_LOST,
    Aim,
    Comparison,
    RightDose,
    Standing,
    aims,
    compare,
    over_the_level,
)
from service.reports.study.names import (
    capitalised,
    counted,
    in_prose,
    numbered_names,
    scenario_numbers,
    the_rule,
    which_scenarios,
)
from service.reports.study.settings import adaptive_rules, first_figures, has_nobody_to_allocate
from service.schemas.simulation import SimulationResult

_MOST_NAMED = 3  # scenarios that a sentence names; more are given by number
_LONGEST_CELL = 16  # characters of scenario numbers; more are given as a count


def verdict(result: SimulationResult, figure: str) -> Iterator[str]:
    if not (rules := adaptive_rules(result)):
        yield "No adaptive rule was simulated, so this says nothing on whether adapting pays."
        return
    yield from _about_waiting(result)
    study_aims = list(aims(result, figure))
    if not (comparisons := compare(result, study_aims)):
        return
    exceeded = over_the_level(result)
    for rule in rules:
        own = _of_rule(comparisons, rule)
        headline = _headline(rule, own, keeps_level=rule not in exceeded)
        yield " ".join(
            [headline, *_right_dose(study_aims, own), *_losses(result, study_aims, own), *_doubts(result, own)]
        )
    yield (
        "The fixed design is a trial of the same size and analysis, whose stage 2 repeats the "
        "pilot's allocation. A better design of one stage may exist, and was not simulated."
    )
    if untested := [aim.name for aim in study_aims if not _of_aim(comparisons, aim)]:
        yield f"No scenario has the truth that a comparison needs for {in_prose(untested)}."


def comparison_tables(result: SimulationResult, figure: str) -> Iterator[Table]:
    """One for each adaptive rule. The last says how the comparisons were judged."""
    rules = adaptive_rules(result)
    study_aims = list(aims(result, figure))
    comparisons = compare(result, study_aims)
    for rule in rules:
        note = _how_judged(result, len(comparisons)) if rule == rules[-1] else ""
        yield _table(rule, study_aims, _of_rule(comparisons, rule), note=note)


def _about_waiting(result: SimulationResult) -> Iterator[str]:
    if late := [index for index, each in enumerate(result.scenarios) if has_nobody_to_allocate(each)]:
        yield (
            f"In {which_scenarios(result, late)} the wait for a response is so long that all of stage 2 is enrolled "
            "before the interim. Nobody is left to allocate, so there every rule is the fixed design. To adapt, pause "
            "enrolment, slow it, or make the pilot smaller."
        )


def _with(comparisons: Sequence[Comparison], standing: Standing) -> list[Comparison]:
    return [each for each in comparisons if each.standing is standing]


def _of_rule(comparisons: Sequence[Comparison], rule: str) -> list[Comparison]:
    return [each for each in comparisons if each.rule == rule]


def _of_aim(comparisons: Sequence[Comparison], aim: Aim) -> list[Comparison]:
    return [each for each in comparisons if each.aim is aim]


def _headline(rule: str, comparisons: Sequence[Comparison], *, keeps_level: bool) -> str:
    name = the_rule(rule)
    gains = len(_with(comparisons, Standing.BETTER))
    losses = len(_with(comparisons, Standing.WORSE))
    total = counted(len(comparisons), "comparison")
    better = f"it is better than the fixed design in {gains:,} of {total}"
    if gains and losses:
        return f"With {name}, adapting is a trade: {better}, and worse in {losses:,}."
    if losses:
        return f"With {name}, adapting is worse than the fixed design in {losses:,} of {total}, and better in none."
    if not gains:
        return f"With {name}, adapting is shown to beat the fixed design in none of {total}."
    if _with(comparisons, Standing.UNSETTLED):
        return f"This study does not settle whether {name} pays: {better}, but a loss is not ruled out."
    if not keeps_level:
        return f"With {name} {better}, but its test makes too many false claims."
    if gains == len(comparisons):
        return f"Adapting pays with {name}: {better}."
    return f"Adapting pays with {name}: {better}, and loses little or nothing in the rest."


def _right_dose(study_aims: Sequence[Aim], comparisons: Sequence[Comparison]) -> Iterator[str]:
    for aim in study_aims:
        if isinstance(aim, RightDose) and (won := _with(_of_aim(comparisons, aim), Standing.BETTER)):
            yield f"It is better for {aim.name} in {counted(len(won), 'scenario')}: {_size(aim, won)}."


def _losses(result: SimulationResult, study_aims: Sequence[Aim], comparisons: Sequence[Comparison]) -> Iterator[str]:
    names = numbered_names(result)
    for aim in study_aims:
        if lost := _with(_of_aim(comparisons, aim), Standing.WORSE):
            indices = [each.scenario for each in lost]
            if len(indices) <= _MOST_NAMED:
                where = in_prose([f"“{names[index]}”" for index in indices])
            else:
                where = which_scenarios(result, indices)
            yield f"It is worse for {aim.name} in {where}: {_size(aim, lost)}."


def _doubts(result: SimulationResult, comparisons: Sequence[Comparison]) -> Iterator[str]:
    if unsettled := _with(comparisons, Standing.UNSETTLED):
        yield f"{result.replicates:,} trials a scenario leave {counted(len(unsettled), 'comparison')} unsettled."


def _size(aim: Aim, comparisons: Sequence[Comparison]) -> str:
    known = [each.advantage for each in comparisons if math.isfinite(each.advantage)]
    return aim.in_words(min(known), max(known)) if known else MISSING


def _table(rule: str, study_aims: Sequence[Aim], comparisons: Sequence[Comparison], *, note: str) -> Table:
    rows = []
    for aim in study_aims:
        if own := _of_aim(comparisons, aim):
            cells = [_scenario_cell(_with(own, standing)) for standing in Standing]
            rows.append([capitalised(aim.name), _size(aim, own), *cells])
    caption = f"{capitalised(the_rule(rule))} against the fixed design, by scenario number"
    return Table(caption, ["Aim", "Over the scenarios", *map(capitalised, Standing)], rows, note=note)


def _scenario_cell(comparisons: Sequence[Comparison]) -> str:
    numbers = scenario_numbers([each.scenario for each in comparisons])
    if len(numbers) > _LONGEST_CELL:
        return counted(len(comparisons), "scenario")
    return numbers or MISSING


def _how_judged(result: SimulationResult, count: int) -> str:
    points = f"{100 * MOST_SHARE_LOST:g} percentage points"
    if first_figures(result).decision:
        points += f" ({100 * MOST_RIGHT_DOSES_LOST:g} for the right dose)"
    return (
        f"Each comparison has a Monte Carlo interval, and the report's {count:,} hold together with {CONFIDENCE:.0%} "
        f"confidence (Bonferroni). “Close” rules out an efficiency under {LEAST_EFFICIENCY:g}, or a loss of "
        f"{points}, and includes gains that are shown to be as small. “Better” and "
        "“worse” rule out a tie. The rest are unsettled: they need more trials, or a few extreme trials dominate their "
        "error."
    )
