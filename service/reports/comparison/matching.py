"""How many patients each design needs to match the best, read off the straight lines between its sizes."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from service.reports.comparison.designs import Compared, Design, Measure
from service.reports.comparison.tables import over_scenarios
from service.reports.digits import as_percent
from service.reports.page import Table

_ERRORS = 2  # Monte Carlo errors, as for a requirement
_MOST_NAMED = 4


@dataclass(frozen=True, kw_only=True)
class Needed:
    """Mean patients. Below the sizes that were simulated a number is −∞, and above them ∞."""

    estimate: float
    least: float  # within Monte Carlo error
    most: float
    smallest: float  # that was simulated
    largest: float

    def in_words(self) -> str:
        smallest = _patients(self.smallest)
        largest = _patients(self.largest)
        if self.least == math.inf:
            return f"more than {largest}"
        if self.most == -math.inf:
            return f"fewer than {smallest}"
        if self.estimate == math.inf:
            return f"perhaps more than {largest} (there it is within Monte Carlo error)"
        if self.estimate == -math.inf:
            return f"perhaps {smallest} or fewer (there it is within Monte Carlo error)"
        least = _patients(self.least) if math.isfinite(self.least) else f"{smallest} or fewer"
        most = _patients(self.most) if math.isfinite(self.most) else f"more than {largest}"
        return f"about {_patients(self.estimate)} (from {least} to {most})"


def _patients(mean: float) -> str:
    return f"{mean:,.0f}"


def patients_needed(patients: Sequence[float], gaps: Sequence[float], errors: Sequence[float]) -> Needed:
    """`gaps` are a design's figure less that to be matched, at ascending numbers of patients.

    Noise can make a line cross more than once. So the least is where its upper limit first reaches the mark, and the
    most is where its lower limit stays above it.
    """
    upper = [gap + _ERRORS * error for gap, error in zip(gaps, errors, strict=True)]
    shortfall = [_ERRORS * error - gap for gap, error in zip(gaps, errors, strict=True)]
    backwards = [-each for each in reversed(patients)]
    return Needed(
        estimate=_first_reached(patients, gaps),
        least=_first_reached(patients, upper),
        most=-_first_reached(backwards, shortfall[::-1]),
        smallest=patients[0],
        largest=patients[-1],
    )


def _first_reached(x: Sequence[float], y: Sequence[float]) -> float:
    """The least x at which y is 0 or more."""
    if y[0] >= 0:
        return -math.inf
    for (x0, y0), (x1, y1) in pairwise(zip(x, y, strict=True)):
        if y1 >= 0:
            return x0 + (x1 - x0) * y0 / (y0 - y1)
    return math.inf


def best_at_one_size(compared: Compared, measure: Measure) -> Design:
    """At the smallest of the sizes that most designs share, or of all designs if none is shared.

    The best of all is most often just the largest, which no other reaches within the sizes that were simulated.
    """
    designs = [each for each in compared.designs if measure.has(each)]
    sharing = Counter(each.summary.n for each in designs)
    size = min(sharing, key=lambda n: (-sharing[n], n))
    if sharing[size] > 1:
        designs = [each for each in designs if each.summary.n == size]
    return max(designs, key=measure.value)


def measured_lines(compared: Compared, measure: Measure) -> list[list[Design]]:
    return [line for line in compared.lines if measure.has(line[0])]


def _needed(line: Sequence[Design], mark: Design, measure: Measure) -> Needed:
    gaps = [each.over(mark, measure.figure, measure.scenarios) for each in line]
    return patients_needed(
        [each.patients for each in line], [each.value or 0 for each in gaps], [each.se or 0 for each in gaps]
    )


def about_matching(compared: Compared) -> Iterator[str]:
    if not compared.measures:
        return
    measure = compared.measures[0]
    best = best_at_one_size(compared, measure)
    others = [(line[0], _needed(line, best, measure)) for line in measured_lines(compared, measure) if best not in line]
    if not others:
        return
    others.sort(key=lambda pair: (pair[1].estimate, pair[1].least))
    needs = [f"“{design.line_name}” needs {needed.in_words()}" for design, needed in others[:_MOST_NAMED]]
    among = "of all" if best is _highest(compared, measure) else "of its size"
    text = (
        f"For {measure.name}, {over_scenarios(compared, measure.scenarios)}, the best {among} is {best.name}: "
        f"{as_percent(measure.of(best))}, for {_patients(best.patients)} enrolled on average. To match that, "
        f"{'; '.join(needs)}."
    )
    yield f"{text} Those are the nearest of {len(others):,}." if len(others) > _MOST_NAMED else text


def _highest(compared: Compared, measure: Measure) -> Design:
    return max(filter(measure.has, compared.designs), key=measure.value)


def matching_tables(compared: Compared) -> Iterator[Table]:
    """A column for the best of one size, the best of all, and the recommended design."""
    if not compared.measures:
        return
    measure = compared.measures[0]
    lines = measured_lines(compared, measure)
    if len(lines) < 2:
        return
    chosen = (best_at_one_size(compared, measure), _highest(compared, measure), compared.recommended)
    marks = [each for each in dict.fromkeys(chosen) if each and measure.has(each)]

    def cell(line: Sequence[Design], mark: Design) -> str:
        return f"{_patients(mark.patients)} (itself)" if mark in line else _needed(line, mark, measure).in_words()

    rows = [[line[0].line_name, *(cell(line, mark) for mark in marks)] for line in lines]
    header = ["Design", *(f"To match {mark.name}: {measure.value(mark):.1%}" for mark in marks)]
    note = (
        "Mean patients, read off the straight lines between a design's sizes, and never beyond them. A range allows "
        "two Monte Carlo errors of the difference, but not for the curvature between sizes. The best of many close "
        "designs is flattered by its luck. For a closer reading, list more `sizes`."
    )
    yield Table(f"The patients needed to match on {measure.name}", header, rows, note, text_columns=len(header))
