"""Splitting rows into stages, in the order in which they were run."""

import re
from collections.abc import Sequence

from service.errors import LimitExceededError
from service.tables.errors import AmbiguousTableError, choice, listed, question, quoted
from service.tables.grid import MISSING, Cell, Grid, Rows, Unusable, key_of, text_of
from service.tables.table import Table
from service.warnings.catalogue import Code

MOST_STAGES = 100

_NUMBERED = re.compile(
    r"(?:(?:stage|part|phase|period|cohort|s(?=[0-9]))[ _-]?)?([0-9]{1,9}|[a-z]+)(?:[.,]0+)?(?: stage)?"
)
_ORDINALS = {"i": 1, "ii": 2, "iii": 3, "one": 1, "two": 2, "first": 1, "second": 2, "third": 3}


def split_stages(grid: Grid, table: Table, rows: Rows) -> dict[str, Sequence[int]]:
    """The indices of each stage's rows, by its label."""
    if "stage" not in table.places:
        return {"": range(len(rows))}
    place = table.places["stage"]
    labels: dict[int | str, str] = {}
    keys: dict[Cell, int | str] = {}
    for cell in rows.distinct(place):
        if isinstance(cell, Unusable) or key_of(cell) in MISSING:
            drop = f"{table.reference(place)}!={text_of(cell)}"
            raise AmbiguousTableError(
                f"Row {rows.numbers[rows.column(place).index(cell)]:,} of {quoted(table.name(place))} gives no stage. "
                "Fill it in, drop the row with `filter`, or pool the stages with `stage=none`.",
                question(
                    "What of the rows with no stage?",
                    [choice("Leave them out", filter=drop), choice("Pool all the stages", stage="none")],
                ),
            )
        keys[cell] = _identity(text_of(cell).casefold())
        labels.setdefault(keys[cell], text_of(cell))
    if len(labels) > MOST_STAGES:
        raise LimitExceededError("", f"The limit is {MOST_STAGES} stages. Correct `stage`, or give `stage=none`.")
    order = sorted(labels, key=lambda key: (key != "pilot", isinstance(key, str), str(key).zfill(9)))
    is_evident = all(isinstance(key, int) for key in order) or order[0] == "pilot"
    if len(order) > 2 or (len(order) == 2 and not is_evident):
        grid.warn(
            Code.CHECK_STAGES,
            f"The stages are in the order {listed(labels[key] for key in order)}. Check which is the pilot.",
        )
    return {labels[key]: rows.where(place, (cell for cell in keys if keys[cell] == key)) for key in order}


def _identity(label: str) -> int | str:
    """`1`, `Stage 1` and `stage I` are one stage."""
    if label.startswith("pilot"):
        return "pilot" if label in ("pilot", "pilot stage") else label
    if match := _NUMBERED.fullmatch(label):
        return int(match[1]) if match[1].isdigit() else _ORDINALS.get(match[1], label)
    return label
