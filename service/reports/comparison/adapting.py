"""Whether adapting pays: each design of two stages against the best of one stage that has the same planned size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scipy import special

from service.reports.comparison.designs import Compared, Design, Measure
from service.reports.digits import MISSING
from service.reports.page import Table
from service.reports.study.comparisons import CONFIDENCE
from service.reports.study.names import capitalised, counted, in_prose, scenario_numbers, which_scenarios
from service.schemas.simulation import ComparedFigure, Figure

_MOST_TOLD = 3  # pairs that each get a sentence
_COSTS: tuple[ComparedFigure, ...] = ("patients", "weeks")
# Where two designs differ in these too, their difference is not that of adapting alone.
_OTHER_SETTINGS = ("model", "candidates", "bayes", "decision", "test", "variance", "conduct")


@dataclass(frozen=True, kw_only=True)
class Finding:
    """On one measure."""

    measure: Measure
    difference: Figure
    is_gain: bool
    is_loss: bool
    worse_in: list[int]  # single scenarios


@dataclass(frozen=True, kw_only=True)
class Pair:
    design: Design
    one_stage: Design
    findings: list[Finding]  # the chief measure's first


def pairs(compared: Compared) -> list[Pair]:
    """All their Monte Carlo intervals hold together, by Bonferroni's inequality."""
    matched = list(_matched(compared))
    intervals = len(matched) * sum(_intervals(each) for each in compared.measures)
    critical = -float(special.stdtrit(compared.result.replicates - 1, (1 - CONFIDENCE) / (2 * max(intervals, 1))))
    found = []
    for design, one_stage in matched:
        shared = [each for each in compared.measures if each.has(design) and each.has(one_stage)]
        findings = [_finding(design, one_stage, each, critical) for each in shared]
        found.append(Pair(design=design, one_stage=one_stage, findings=findings))
    return found


def _intervals(measure: Measure) -> int:
    """One for each scenario, and one for their mean."""
    return 1 + len(measure.scenarios) if len(measure.scenarios) > 1 else 1


def _matched(compared: Compared) -> Iterator[tuple[Design, Design]]:
    if not compared.measures:
        return
    measure = compared.measures[0]
    designs = [each for each in compared.designs if measure.has(each)]
    for design in designs:
        rivals = [each for each in designs if each.has_one_stage and each.summary.n == design.summary.n]
        if rivals and not design.has_one_stage:
            yield design, max(rivals, key=measure.value)


def _finding(design: Design, one_stage: Design, measure: Measure, critical: float) -> Finding:
    def is_beyond_error(difference: Figure, sign: int) -> bool:
        return sign * (difference.value or 0) > critical * (difference.se or 0)

    mean = design.over(one_stage, measure.figure, measure.scenarios)
    by_scenario = {index: design.over(one_stage, measure.figure, [index]) for index in measure.scenarios}
    return Finding(
        measure=measure,
        difference=mean,
        is_gain=is_beyond_error(mean, 1),
        is_loss=is_beyond_error(mean, -1),
        worse_in=[index for index, difference in by_scenario.items() if is_beyond_error(difference, -1)],
    )


def about_adapting(compared: Compared, found: Sequence[Pair]) -> Iterator[str]:
    if not found:
        yield _why_unknown(compared)
        return
    if len(found) <= _MOST_TOLD:
        yield from (_about_pair(compared, each) for each in found)
    else:
        yield " ".join(sentence for each in compared.measures for sentence in _about_many(found, each))
        yield from _about_costs(compared, found)
    cautions = ["A better design of one stage may exist than those that were simulated."]
    if differing := [name for name in _OTHER_SETTINGS if any(_differs(each, name) for each in found)]:
        names = in_prose([f"`{name}`" for name in differing])
        cautions.append(f"Designs that are set against each other differ in {names} too, and not in adapting alone.")
    if unpaired := sum(not each.has_one_stage for each in compared.designs) - len(found):
        cautions.append(f"There is no such comparison for {counted(unpaired, 'other design')} of two stages.")
    yield " ".join(cautions)


def _differs(pair: Pair, setting: str) -> bool:
    own, others = (each.alone.request.get(setting) for each in (pair.design, pair.one_stage))
    if setting == "test" and own and others:
        weightless = {"stage1_weight": None}  # one stage has no use for it
        return bool(own | weightless != others | weightless)
    return own != others


def _why_unknown(compared: Compared) -> str:
    one_stage = [each for each in compared.designs if each.has_one_stage]
    if not one_stage:
        return (
            "No design has one stage, so this comparison cannot tell whether adapting pays. To find out, add one of "
            'the same size whose plan has `"n": 0`.'
        )
    if len(one_stage) == len(compared.designs):
        return "Every design has one stage, so this says nothing on whether adapting pays."
    if not compared.measures:
        return "With neither a right dose nor a power to compare, this does not say whether adapting pays."
    return (
        f"No design of one stage has both the size of a design of two and a figure for {compared.measures[0].name}, so "
        "no paired difference shows whether adapting pays. Give them the same `sizes` and settings."
    )


def _signed(difference: Figure, scale: float = 1) -> str:
    if difference.value is None:
        return MISSING
    text = f"{scale * difference.value:+z.1f}".replace("-", "−")
    return f"{text} ± {max(scale * difference.se, 0.1):.1f}" if difference.se else text


def _points(difference: Figure) -> str:
    return _signed(difference, 100)


def _about_pair(compared: Compared, pair: Pair) -> str:
    parts = []
    for finding in pair.findings:
        verb = "gains" if finding.is_gain else "loses" if finding.is_loss else "shows no clear difference"
        part = f"{verb} on {finding.measure.name} ({_points(finding.difference)} points)"
        if finding.worse_in and not finding.is_loss:
            part += f", but loses in {which_scenarios(compared.result, finding.worse_in)}"
        parts.append(part)
    text = f"{pair.design.name} has two stages. Against {pair.one_stage.name}, which has one, it "
    text += f"{', and '.join(parts)}."
    return " ".join([text, *_about_costs(compared, [pair])])


def _about_costs(compared: Compared, found: Sequence[Pair]) -> Iterator[str]:
    changes = []
    for name in _COSTS:
        known = [cost for each in found if (cost := _cost(compared, each, name)).value is not None]
        if any(each.value for each in known):
            known.sort(key=lambda each: each.value or 0)
            ends = dict.fromkeys([_signed(known[0]), _signed(known[-1])])
            changes.append(f"the mean {name} by {' to '.join(ends)}")
    if changes:
        yield f"Having two stages changes {', and '.join(changes)}."


def _cost(compared: Compared, pair: Pair, name: ComparedFigure) -> Figure:
    return pair.design.over(pair.one_stage, name, compared.all_scenarios)


def _about_many(found: Sequence[Pair], measure: Measure) -> Iterator[str]:
    findings = [each for pair in found for each in pair.findings if each.measure is measure]
    if not findings:
        return
    gains = sum(each.is_gain for each in findings)
    losses = sum(each.is_loss for each in findings)
    ordered = sorted((each.difference for each in findings), key=lambda each: each.value or 0)
    yield (
        f"On {measure.name}, adapting gains in {gains:,} of {counted(len(findings), 'design')} with two stages, loses "
        f"in {losses:,}, and shows no clear difference in {len(findings) - gains - losses:,}. Against the best design "
        f"of one stage with the same size, they differ by {_points(ordered[0])} to {_points(ordered[-1])} points."
    )
    if partly := sum(bool(each.worse_in) and not each.is_loss for each in findings):
        yield f"Of those that do not lose on average, it loses in some scenario with {counted(partly, 'design')}."


def adapting_tables(compared: Compared, found: Sequence[Pair]) -> Iterator[Table]:
    if not found:
        return
    header = ["Design", "Against row"]
    for measure in compared.measures:
        header += [f"{capitalised(measure.name.removeprefix('the '))}, points", "Shown"]
    costs = [name for name in _COSTS if any(_cost(compared, each, name).value is not None for each in found)]
    header += map(capitalised, costs)
    rows = []
    for pair in found:
        row = [f"{pair.design.index + 1}. {pair.design.line_name}", f"{pair.one_stage.index + 1}"]
        by_figure = {each.measure.figure: each for each in pair.findings}
        for measure in compared.measures:
            finding = by_figure.get(measure.figure)
            row += [_points(finding.difference), _shown(finding)] if finding else [MISSING, MISSING]
        rows.append([*row, *(_signed(_cost(compared, pair, name)) for name in costs)])
    note = (
        "Each design of two stages, less the best of one stage that has its size, in the same trials. A gain or a loss "
        f"is shown where its interval rules out a tie, and all of them hold together with {CONFIDENCE:.0%} confidence "
        "(Bonferroni)."
    )
    if any(0 not in (each.design.index, each.one_stage.index) for each in found):
        note += " Only a difference from row 1 has its exact Monte Carlo error. The others' are on the large side."
    yield Table("Two stages against one", header, rows, note)


def _shown(finding: Finding) -> str:
    if finding.is_loss:
        return "loss"
    on_average = "gain" if finding.is_gain else "unclear"
    if len(finding.worse_in) > _MOST_TOLD:
        return f"{on_average}; loss in {len(finding.worse_in)} scenarios"
    return f"{on_average}; loss in scenario {scenario_numbers(finding.worse_in)}" if finding.worse_in else on_average
