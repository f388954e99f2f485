"""The columns that are adjusted for: which they are, who lacks them, and whether they are numbers or labels."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from service.errors import LimitExceededError
from service.schemas.numbers import MOST_COVARIATES
from service.schemas.tables import CovariateKind, ImportOptions
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, listed, question, quoted
from service.tables.grid import Cell, Coded, Grid, Merged, Rows, Unusable, is_among, key_of, text_of
from service.tables.headers import named, suggests
from service.tables.numbers import Numbers, looks_numeric, unit_in
from service.tables.selection import Selection, missing_keys
from service.tables.table import Table, is_declined
from service.tables.values import check_for_codes, read_values
from service.warnings.catalogue import Code

# The analyses' limits on a covariate's name and on a label.
_LONGEST_NAME = 40
_LONGEST_LABEL = 100
_MOST_CODES = 12
_CURES = {
    "omit_patients": "Leave these patients out",
    "omit_covariate": "Do not adjust for it",
    "label": "Keep these cells as a label",
}


class Covariate(NamedTuple):
    kind: CovariateKind
    values: list[float] | list[str]  # one for each row


def with_covariates(table: Table, options: ImportOptions) -> Table:
    """Before any role is settled, so that a covariate is never taken for the response or for a replicate."""
    lists = {name: _places(table, options, name) for name in ("covariates", "covariate", "categorical", "continuous")}
    places = tuple(dict.fromkeys(place for each in lists.values() for place in each))
    if not places:
        return table
    if len(places) > MOST_COVARIATES:
        raise LimitExceededError("", f"The limit is {MOST_COVARIATES} covariates. Name fewer.")
    if both := [place for place in lists["categorical"] if place in lists["continuous"]]:
        raise UnreadableTableError(f"{table.names(both)} is both `categorical` and `continuous`. Remove one.")
    roles = table.given(options)
    taken = {*roles.values(), *(place for name in options.replicates for place in named(table.headers, name))}
    if "dose" not in roles and len(doses := table.free("dose")) == 1:
        taken.update(doses)
    if not roles.keys() & {"response", "mean", "responders"} and len(responses := table.free("response")) == 1:
        taken.update(responses)
    if clash := [place for place in places if place in taken]:
        raise UnreadableTableError(
            f"{table.names(clash)} has another role, such as the dose or the response. Take it out of `covariates`, "
            "or name another column for that role."
        )
    return replace(table, covariates=places)


def _places(table: Table, options: ImportOptions, parameter: str) -> list[int]:
    names = []
    for entry in getattr(options, parameter):
        if named(table.headers, entry):
            names.append(entry)
        elif not is_declined(entry):
            names += filter(str.strip, entry.split(","))
    return [table.find(name, parameter) for name in names]


def refuse_covariates(table: Table, *, is_binary: bool) -> None:
    """For a table of arms or of responders."""
    if not table.covariates:
        return
    if is_binary:
        cause = (
            "A binary endpoint cannot be adjusted for covariates here. "
            "Leave `covariates` out, or fit a logistic regression and send its `estimates` to the analysis."
        )
    else:
        cause = (
            "The table has a row an arm, and covariates need each patient's own values. "
            "Send a row a patient, leave `covariates` out, or send adjusted means to the analysis as `estimates`."
        )
    raise UnreadableTableError(cause)


def settle_missing(grid: Grid, table: Table, selection: Selection, options: ImportOptions) -> tuple[Table, Selection]:
    """Nobody is dropped for lack of a covariate unless the sender says so."""
    rows = selection.rows
    cures = _cures(table, options)
    missing = missing_keys(options)
    gaps: dict[int, list[int]] = {}  # by column, the indices of the rows that lack it
    for place in table.covariates:
        suspects = rows.distinct(place) if options.missing else rows.words(place)
        absent = [cell for cell in suspects if is_among(_unmerged(cell), missing)]
        if indices := rows.where(place, absent):
            gaps[place] = indices
    if unsettled := {place: indices for place, indices in gaps.items() if place not in cures}:
        raise _ask_of_gaps(table, rows, unsettled, options)
    if omitted := [place for place in gaps if cures[place] == "omit_covariate"]:
        grid.warn(Code.MISSING_COVARIATES, f"{table.names(omitted)} was left out, since some patients lack it.")
        table = replace(table, covariates=tuple(place for place in table.covariates if place not in omitted))
    dropped = {index for place, indices in gaps.items() if cures[place] == "omit_patients" for index in indices}
    if len(dropped) == len(rows):
        raise UnreadableTableError("No patient has every covariate. Take the empty ones out of `covariates`.")
    if dropped:
        grid.warn(
            Code.MISSING_COVARIATES,
            f"Patients left out for lack of a covariate: {len(dropped):,}. "
            "That biases the fit if lacking it depends on the response. They are in `read.left_out`.",
        )
        left_out = selection.left_out | {"missing_covariate": sorted({rows.numbers[index] for index in dropped})}
        selection = replace(selection, rows=rows.without(dropped), left_out=left_out)
    return table, selection


def _unmerged(cell: Cell) -> Cell:
    """A site that is merged down several rows holds for each."""
    return cell.value if isinstance(cell, Merged) else cell


def _cures(table: Table, options: ImportOptions) -> dict[int, str]:
    cures = {}
    for entry in options.missing_covariates:
        name, _, cure = entry.rpartition("=")
        if cure not in _CURES:
            raise UnreadableTableError(
                f"`missing_covariates` holds {quoted(entry)}. Write one of {listed(_CURES)}, alone or after `COLUMN=`."
            )
        if name:
            cures[table.find(name, "missing_covariates")] = cure
        else:
            cures = dict.fromkeys(table.covariates, cure) | cures
    return cures


def _ask_of_gaps(table: Table, rows: Rows, gaps: dict[int, list[int]], options: ImportOptions) -> AmbiguousTableError:
    causes = []
    questions = []
    for place, indices in gaps.items():
        cells = dict.fromkeys(text_of(rows.column(place)[index]) for index in indices)
        shown = " or ".join(quoted(cell) if cell else "empty" for cell in cells)
        cause = f"{quoted(table.name(place))} is {shown} for {len(indices):,} of {len(rows):,} patients"
        causes.append(f"{cause}, first in row {rows.numbers[indices[0]]:,}.")
        may_be_labels = not table[place].holds_numbers or place in _places(table, options, "categorical")
        choices = (
            choice(label, missing_covariates=f"{table.reference(place)}={cure}")
            for cure, label in _CURES.items()
            if (may_be_labels or cure != "label") and (len(indices) < len(rows) or cure == "omit_covariate")
        )
        questions.append(question(f"{cause}. What is to be done?", choices))
    return AmbiguousTableError(
        f"{' '.join(causes)} Fill the cells in as the protocol says, or give `missing_covariates=omit_patients`, "
        "`omit_covariate`, or `label` if such a cell is a category of its own.",
        *questions,
    )


def read_covariates(
    grid: Grid, table: Table, rows: Rows, options: ImportOptions, marks: set[str]
) -> dict[str, Covariate]:
    """By the names that the analyses will show. `marks` are the decimal marks of the table's other numbers."""
    names = [table.name(place)[:_LONGEST_NAME] for place in table.covariates]
    covariates = {}
    for name, place in zip(names, table.covariates, strict=True):
        if names.count(name) > 1:
            name = f"{name[: _LONGEST_NAME - 7]} #{place + 1}"
        cells = rows.column(place)
        if any(isinstance(cell, Merged) for cell in rows.words(place)):
            cells = list(map(_unmerged, cells))
        for cell in map(_unmerged, rows.words(place)):
            if isinstance(cell, Unusable):
                row = rows.numbers[cells.index(cell)]
                raise Numbers(table.name(place), []).unusable(cell, row)
        if _kind(grid, table, place, cells, options) == "label":
            covariates[name] = Covariate("label", _labels(table.name(place), cells))
            continue
        numbers = Numbers(table.name(place), cells, decimal=options.decimal, delimiter=grid.delimiter)
        numbers.marks = numbers.marks or marks
        values = numbers.read_plain() or read_values(grid, "covariates", rows.numbers, cells, numbers, options)
        if not any(map(is_declined, options.missing)):
            check_for_codes(values, f"value of {quoted(table.name(place))}")
        covariates[name] = Covariate("number", values)
    return covariates


def _kind(grid: Grid, table: Table, place: int, cells: list[Cell], options: ImportOptions) -> CovariateKind:
    if place in _places(table, options, "categorical"):
        return "label"
    if place in _places(table, options, "continuous"):
        return "number"
    header = table.name(place)
    profile = table[place]
    distinct = list(dict.fromkeys(cells))
    if all(isinstance(cell, Coded) for cell in distinct):
        return "label"
    if not any(map(looks_numeric, distinct)):
        # Such as `70 (12)` or `<5`, which would else be a label for nearly every patient.
        if len(distinct) > _MOST_CODES and 2 * len(distinct) > len(cells):
            raise _ask_of_kind(table, place, "holds text that few patients share", may_be_numbers=False)
        return "label"
    if len({unit_in(cell) for cell in profile.cells if not isinstance(cell, Coded)}) > 1:
        raise _ask_of_kind(table, place, "mixes units, or numbers and labels", may_be_numbers=False)
    if not profile.holds_numbers or any(isinstance(cell, str) and not looks_numeric(cell) for cell in profile.cells):
        odd = [text_of(cell) for cell in distinct if not looks_numeric(cell)]
        raise _ask_of_kind(
            table, place, f"holds numbers, but also {listed(odd, most=5)}", may_be_numbers=False, odd=odd
        )
    # With two values, a number and a label give the same fit.
    if len(distinct) > 2 and all(value.is_integer() for value in profile.values):
        is_coded = place in grid.user_formats or suggests(header, "category")
        if is_coded or any(re.fullmatch("0[0-9]+", text_of(cell)) for cell in profile.cells):
            raise _ask_of_kind(table, place, "holds numbers that may be codes", may_be_numbers=True)
        if len(distinct) <= min(_MOST_CODES, len(cells) / 2):
            grid.warn(
                Code.COVARIATE_MAY_BE_CODE,
                f"{quoted(header)} has only {len(distinct)} whole values, and was read as a number, with one slope. "
                f"If they are codes, give `categorical={table.reference(place)}`.",
            )
    return "number"


def _ask_of_kind(
    table: Table, place: int, cause: str, *, may_be_numbers: bool, odd: Iterable[str] = ()
) -> AmbiguousTableError:
    name = table.reference(place)
    choices = [choice("Labels", categorical=name)]
    cure = "correct the cells, or list those that mean no value in `missing`"
    if may_be_numbers:
        choices.append(choice("Quantities, with one slope", continuous=name))
        cure = f"give `continuous={name}`"
    elif missing := list(filter(None, odd)):
        choices.append(choice("Quantities, and the other cells are missing", missing=missing))
    return AmbiguousTableError(
        f"{quoted(table.name(place))} {cause}. If they are labels, give `categorical={name}`. If they are quantities, "
        f"{cure}.",
        question(f"What does {quoted(table.name(place))} hold?", choices),
    )


def _labels(header: str, cells: list[Cell]) -> list[str]:
    """`male` and `Male` are one label, spelt as it first was."""
    spellings: dict[str, str] = {}
    labels = {cell: spellings.setdefault(key_of(cell), text_of(cell) or "(empty)") for cell in dict.fromkeys(cells)}
    if long := [label for label in spellings.values() if len(label) > _LONGEST_LABEL]:
        raise UnreadableTableError(
            f"{quoted(header)} holds {quoted(long[0])}, but the limit is {_LONGEST_LABEL} characters. Shorten it."
        )
    return [labels[cell] for cell in cells]
