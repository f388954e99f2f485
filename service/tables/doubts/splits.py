"""An unread column that divides the rows of a dose by design, as a visit or a regimen does, and not by chance."""

import numpy as np

from service.tables.doubts.adam import is_bookkeeping
from service.tables.doubts.evidence import Codes, Crossing, Evidence
from service.tables.errors import as_query, listed, quoted
from service.tables.filters import keeping, values_of
from service.tables.grid import key_of
from service.tables.headers import ARM_ROLES, suggests
from service.tables.labels import is_zero
from service.tables.table import is_declined
from service.warnings.catalogue import Code

_MOST_LEVELS = 50
_MOST_NAMED = 5


def warn_of_stages(evidence: Evidence) -> None:
    table = evidence.table
    if "stage" in table.places or is_declined(evidence.options.stage):
        evidence.reported.update(table.free("stage"))
        return
    for place in evidence.unread:
        if (
            table.roles[place] is None
            and suggests(table.headers[place], "stage")
            and len(set(evidence.rows.distinct(place)) - {""}) > 1
        ):
            evidence.reported.add(place)
            evidence.grid.warn(
                Code.STAGES_POOLED,
                f"Rows were pooled over {quoted(table.name(place))}. If it marks stages, give it as `stage`.",
            )


def warn_of_splits(evidence: Evidence) -> None:
    table = evidence.table
    places = [place for place in evidence.unsettled if place not in evidence.reported and _splits(evidence, place)]
    for place in places[:_MOST_NAMED]:
        values = values_of(evidence.rows, place)
        kept = keeping("", table, place, _example_to_keep(evidence, place))
        evidence.grid.warn(
            Code.ROWS_POOLED,
            f"The rows of a dose were pooled over {quoted(table.name(place))}, which holds {listed(values, most=10)}. "
            "If these are visits, measures, drugs or regimens, keep one with `filter`, "
            f"as in `{as_query(kept)}`.",
        )


def _example_to_keep(evidence: Evidence, place: int) -> list[str]:
    """The last value that treated patients have. A placebo that they all share must survive the filter too."""
    rows = evidence.rows
    dose = evidence.table.places["dose"]
    on_placebo = rows.where(dose, filter(is_zero, rows.distinct(dose)))
    of_treated = values_of(rows.without(on_placebo), place) or values_of(rows, place)
    example = of_treated[-1]
    if any(key_of(rows.column(place)[index]) == key_of(example) for index in on_placebo):
        return [example]
    keys = set(map(key_of, of_treated))
    return [example, *(value for value in values_of(rows, place) if key_of(value) not in keys)]


def _splits(evidence: Evidence, place: int) -> bool:
    header = evidence.table.headers[place]
    values = len(evidence.rows.distinct(place))
    if values < 2 or evidence.is_harmless(place) or is_bookkeeping(header):
        return False
    is_time = suggests(header, "time")
    if is_time and not evidence.may_be_visits(place):
        return False
    if suggests(header, "regimen", "treatment") or (is_time and 2 * values <= len(evidence.rows)):
        return evidence.repeats(place) and evidence.divides_an_arm(place)
    if _tells_arms_apart(evidence, place):
        return True
    if values > _MOST_LEVELS or (evidence.table.is_of_arms and suggests(header, "limit", "statistic", "count")):
        return False
    arms = evidence.arms
    levels = evidence.codes(place)
    # Measurements and comments have many values that occur once.
    if np.sum(np.bincount(levels) == 1) > 0.2 * len(levels) or not evidence.divides_an_arm(place):
        return False
    crossing = Crossing.of(arms, levels)
    counts = np.zeros((arms.max() + 1, levels.max() + 1))
    counts[crossing.first, crossing.second] = crossing.counts
    is_split = np.count_nonzero(counts, axis=1) > 1
    within = is_split[arms]
    return (
        _is_balanced(counts[is_split])
        or _has_gaps(counts)
        or _is_ordered(arms[within], levels[within], counts[is_split])
    )


def _tells_arms_apart(evidence: Evidence, place: int) -> bool:
    """In a table with several arms on a dose, a column of a few values that no two of those arms share."""
    table = evidence.table
    if table.outcome == "response" or table.roles[place] in ARM_ROLES or not evidence.divides_an_arm(place):
        return False
    crossing = Crossing.of(evidence.arms, evidence.codes(place))
    return bool(crossing.counts.max() == 1) and 2 * len(evidence.rows.distinct(place)) <= len(evidence.rows) + 1


def _is_balanced(counts: np.ndarray) -> bool:
    """Each arm has each value about equally often."""
    counts = counts[:, counts.any(axis=0)]
    least = np.where(counts > 0, counts, np.inf).min(axis=1)
    most = counts.max(axis=1)
    is_filled = np.mean(counts > 0) >= 0.8
    slack = np.maximum(0.1 * most, np.where(least >= 3, 1, 0))
    return bool(is_filled and np.all(most - least <= slack))


def _has_gaps(counts: np.ndarray) -> bool:
    """A value is absent from an arm where chance would have put it: a Poisson count with mean 7 is 0 once in 1,000."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return bool(np.any((counts == 0) & (expected >= 7)))


def _is_ordered(arms: Codes, levels: Codes, counts: np.ndarray) -> bool:
    """Within the arms, the values come in blocks or in turn: a runs test, by its normal approximation."""
    order = np.argsort(arms, kind="stable")
    is_pair = np.diff(arms[order]) == 0
    pairs = int(is_pair.sum())
    alike = int(np.sum(is_pair & (np.diff(levels[order]) == 0)))
    is_in_blocks = alike == len(arms) - np.count_nonzero(counts) and counts[counts > 0].min() > 1
    expected = float(np.sum(counts * (counts - 1) / counts.sum(axis=1, keepdims=True)))
    is_in_turn = alike == 0 and expected >= 3
    if is_in_blocks or is_in_turn:
        return True
    sd = np.sqrt(expected * (1 - expected / pairs))
    return bool(abs(alike - expected) > 3.5 * sd + 1)
