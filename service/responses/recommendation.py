"""Which designs meet the requirements, and which of those needs the fewest patients."""

import math
from collections.abc import Iterable, Sequence

from service.requests.designs import DesignedStudy
from service.requests.requirements import scenarios_of
from service.schemas.simulation import DesignSummary, Figure, Meets, Requirement, ScenarioResult

_ERRORS = 2  # Monte Carlo errors, by which a figure must clear a limit or miss it
_UNSEEN_EVENTS = 3  # an event that was never seen may yet have a probability of this many in all the replicates


def design_summary(
    design: DesignedStudy, scenarios: Sequence[ScenarioResult], requirements: Sequence[Requirement]
) -> DesignSummary:
    results = [scenario.designs[design.index] for scenario in scenarios if scenario.designs]
    labels = [scenario.label for scenario in scenarios]
    replicates = design.study.request.replicates
    met = [
        _all(meets(results[index].compared(each.figure), each, replicates) for index in scenarios_of(each, labels))
        for each in requirements
    ]
    n1 = sum(arm.n for arm in results[0].stage1)
    return DesignSummary(
        label=design.label,
        listed=design.listed,
        pilot_share=design.pilot_share,
        rule=design.study.rules[0].name,
        n=n1 + results[0].stage2_n,
        n1=n1,
        patients=_mean([each.patients for each in results if each.patients]),
        meets=_all(met) if met else None,
        requirements=met,
    )


def recommended(designs: Sequence[DesignSummary]) -> int | None:
    """Of equals, the first."""
    meeting = [index for index, design in enumerate(designs) if design.meets == "yes"]
    return min(meeting, key=lambda index: designs[index].patients.value or 0, default=None)


def meets(figure: Figure | None, requirement: Requirement, replicates: int) -> Meets:
    if figure is None or figure.value is None or figure.se is None:
        return "unclear"
    is_share = requirement.figure not in ("patients", "weeks")
    margin = max(_ERRORS * figure.se, _UNSEEN_EVENTS / replicates if is_share else 0)
    lower = max(figure.value - margin, 0)
    upper = min(figure.value + margin, 1 if is_share else math.inf)
    least = -math.inf if requirement.min is None else requirement.min
    most = math.inf if requirement.max is None else requirement.max
    if upper < least or lower > most:
        return "no"
    return "yes" if least <= lower and upper <= most else "unclear"


def _all(verdicts: Iterable[Meets]) -> Meets:
    found = set(verdicts)
    if "no" in found:
        return "no"
    return "unclear" if "unclear" in found else "yes"


def _mean(figures: Sequence[Figure]) -> Figure:
    """Of independent figures."""
    return Figure(
        value=math.fsum(each.value or 0 for each in figures) / len(figures),
        se=math.hypot(*(each.se or 0 for each in figures)) / len(figures),
    )
