"""An unread column that shows another drug among the doses."""

import re
from collections import defaultdict
from itertools import combinations, groupby, starmap
from typing import NamedTuple

from service.tables.doubts.adam import is_bookkeeping
from service.tables.doubts.evidence import Evidence
from service.tables.errors import AmbiguousTableError, as_query, listed, question, quoted
from service.tables.filters import dropping, keeping, values_of
from service.tables.grid import MISSING, Cell, key_of, text_of
from service.tables.headers import suggests
from service.tables.labels import COMPARATOR, drug_of, is_control, is_placebo, is_untreated, is_zero, without_schedule
from service.warnings.catalogue import Code

_MOST_VALUES = 100
# A word, or a code such as `AB-123`.
_NAME = re.compile(r"[^\W\d_]{3}|[^\W\d_]{2} ?[0-9]{2}")


class _Drug(NamedTuple):
    values: dict[str, str]  # the column's cells that name it, by their keys
    doses: set[str]


def check_treatments(evidence: Evidence) -> None:
    table = evidence.table
    rows = evidence.rows
    for place in evidence.unsettled:
        header = table.headers[place]
        is_label = table.roles[place] == "label"
        if is_label and (comparators := [value for value in values_of(rows, place) if COMPARATOR.search(value)]):
            cause = f"holds {listed(comparators)}, which may be another drug"
            raise _ask(evidence, place, cause, {"the others": comparators})
        is_aside = evidence.is_harmless(place) or is_bookkeeping(header) or suggests(header, "stage", "unit")
        may_name_drugs = not is_aside and 1 < len(rows.distinct(place)) <= _MOST_VALUES
        if not (is_label or may_name_drugs):
            continue
        pairs = dict.fromkeys(zip(rows.column(table.places["dose"]), rows.column(place), strict=True))
        filled = [(dose, cell) for dose, cell in pairs if key_of(cell) not in MISSING]
        keys = {(key_of(dose), key_of(cell)) for dose, cell in filled}
        is_nested = len(keys) == len({dose for dose, _ in keys})
        if may_name_drugs:
            _compare_drugs(evidence, place, filled, is_nested=is_nested)
        if is_label and not is_nested:
            evidence.reported.add(place)
            evidence.grid.warn(
                Code.TREATMENTS_POOLED,
                f"Rows with one dose differ in {quoted(header)}. If they are different treatments, use `filter`.",
            )


def _compare_drugs(evidence: Evidence, place: int, pairs: list[tuple[Cell, Cell]], *, is_nested: bool) -> None:
    """`pairs` are the doses with the column's cells. It `is_nested` if each dose has one of its values."""
    table = evidence.table
    placebos = [dose for dose, cell in pairs if is_placebo(text_of(cell))]
    has_placebo = bool(placebos) and all(map(is_zero, placebos))
    is_named = suggests(table.headers[place], "treatment")
    # With one patient a dose any column is nested, and only one that comes in blocks tells anything.
    blocks = [len(list(block)) for _, block in groupby(cell for _, cell in pairs)]
    is_trivial = not table.is_of_arms and len(pairs) == len(evidence.rows) and min(blocks, default=0) < 2
    is_text = not table[place].holds_numbers and not table[place].holds_pairs
    if not (is_named or has_placebo or (is_nested and is_text and not is_trivial)):
        return
    drugs = _drugs(pairs, has_placebo=has_placebo)
    if len(drugs) < 2:
        return
    # Names that each have one dose may only be the arms' names, such as A, B and C.
    spans_doses = any(len(drug.doses) > 1 for drug in drugs.values())
    are_names = (is_named or has_placebo) and all(map(_NAME.search, drugs))
    # Values that share all their doses are a patient's trait or a second factor, and are warned of as a split.
    is_crossed = len({frozenset(drug.doses) for drug in drugs.values()}) == 1
    are_rivals = are_names and spans_doses and not is_crossed and not all(starmap(_are_akin, combinations(drugs, 2)))
    active = [dose for drug in drugs.values() for dose in drug.doses if not is_zero(dose)]
    if are_rivals and (is_named or len(set(active)) == len(active)):
        names = [value for drug in drugs.values() for value in drug.values.values()]
        drops = {
            ", ".join(drug.values.values()): [value for value in names if key_of(value) not in drug.values]
            for drug in sorted(drugs.values(), key=lambda drug: -len(drug.doses))
        }
        raise _ask(evidence, place, f"holds {listed(names)}, which may be different drugs", drops)
    if are_rivals or (is_nested and (spans_doses or are_names)):
        evidence.grid.warn(
            Code.TREATMENTS_DIFFER,
            f"The doses differ in {quoted(table.name(place))}, which holds {listed(values_of(evidence.rows, place))}. "
            "They were put on one curve. If some are another drug or regimen, drop them with `filter`.",
        )


def _drugs(pairs: list[tuple[Cell, Cell]], *, has_placebo: bool) -> dict[str, _Drug]:
    """By name. A name at dose 0 is the control's, unless placebo is there too: a comparator is often given no dose."""
    drugs: dict[str, _Drug] = defaultdict(lambda: _Drug(values={}, doses=set()))
    for dose, cell in pairs:
        if is_control(text_of(cell)) or is_untreated(text_of(cell)) or (is_zero(dose) and not has_placebo):
            continue
        if name := drug_of(cell, dose):
            drugs[name].values[key_of(cell)] = text_of(cell)
            drugs[name].doses.add(key_of(dose))
    return drugs


def _are_akin(first: str, second: str) -> bool:
    """One drug spelt in two ways, on two schedules, or with a word more."""
    shorter, longer = sorted((without_schedule(first), without_schedule(second)), key=len)
    return set(shorter.split()) <= set(longer.split()) or shorter.replace(" ", "") == longer.replace(" ", "")


def _ask(evidence: Evidence, place: int, cause: str, drops: dict[str, list[str]]) -> AmbiguousTableError:
    """`drops` has what could be kept, with the values to drop for that."""
    table = evidence.table
    choices = [dropping(f"Only {kept}", table, place, values) for kept, values in drops.items()]
    example = as_query(choices[0])
    choices.append(keeping("All of them, on one curve", table, place, values_of(evidence.rows, place)))
    return AmbiguousTableError(
        f"{quoted(table.name(place))} {cause}. Drop another drug's rows, as with `{example}`, "
        "or list the values to keep with `filter`.",
        question("Which treatments belong on the curve?", choices),
    )
