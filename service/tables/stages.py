"""Splitting rows into stages, in the order in which they were run."""

import re

from service.errors import LimitExceededError
from service.tables.columns import Columns
from service.tables.errors import AmbiguousTableError, listed, quoted
from service.tables.grid import Grid, Row, Unusable, text_of
from service.tables.selection import MISSING
from service.warnings.catalogue import Code

MOST_STAGES = 100

_NUMBERED = re.compile(
    r"(?:(?:stage|part|phase|period|cohort|s(?=[0-9]))[ _-]?)?([0-9]{1,9}|[a-z]+)(?:[.,]0+)?(?: stage)?"
)
_ORDINALS = {"i": 1, "ii": 2, "iii": 3, "one": 1, "two": 2, "first": 1, "second": 2, "third": 3}


def split_stages(grid: Grid, rows: list[Row], columns: Columns) -> dict[str, list[int]]:
    """The indices of each stage's rows, by its label."""
    if "stage" not in columns.places:
        return {"": list(range(len(rows)))}
    labels: dict[int | str, str] = {}
    members: dict[int | str, list[int]] = {}
    for index, row in enumerate(rows):
        cell = row.at(columns.places["stage"])
        if isinstance(cell, Unusable) or text_of(cell).casefold() in MISSING:
            raise AmbiguousTableError(
                f"Row {row.number:,} of {quoted(columns.header('stage'))} gives no stage. Fill it in, drop the row "
                "with `filter`, or pool the stages with `stage=none`."
            )
        key = _identity(text_of(cell).casefold())
        labels.setdefault(key, text_of(cell))
        members.setdefault(key, []).append(index)
    if len(labels) > MOST_STAGES:
        raise LimitExceededError("", f"The limit is {MOST_STAGES} stages. Correct `stage`, or give `stage=none`.")
    order = sorted(labels, key=lambda key: (key != "pilot", isinstance(key, str), str(key).zfill(9)))
    is_evident = all(isinstance(key, int) for key in order) or order[0] == "pilot"
    if len(order) > 2 or (len(order) == 2 and not is_evident):
        grid.warn(
            Code.CHECK_STAGES,
            f"The stages are in the order {listed(labels[key] for key in order)}. Check which is the pilot.",
        )
    return {labels[key]: members[key] for key in order}


def _identity(label: str) -> int | str:
    """`1`, `Stage 1` and `stage I` are one stage."""
    if label.startswith("pilot"):
        return "pilot" if label in ("pilot", "pilot stage") else label
    if match := _NUMBERED.fullmatch(label):
        return int(match[1]) if match[1].isdigit() else _ORDINALS.get(match[1], label)
    return label
