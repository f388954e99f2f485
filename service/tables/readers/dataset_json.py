"""CDISC Dataset-JSON: versions 1.0 and 1.1, and the line-delimited form of 1.1."""

import json
import math
import re
from typing import Any

from service.schemas.tables import ImportOptions
from service.tables.errors import UnreadableTableError
from service.tables.grid import MOST_COLUMNS, Cell, Grid, check_size, data_set_rows, tidy
from service.tables.readers.encodings import decode_file

# The standard fixes the point as the decimal mark of a number that is sent as text, and the comma for its thousands.
_DECIMAL = re.compile(r"[+-]?[0-9]*\.[0-9]+")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?")
_NUMERIC_TYPES = ("decimal", "float", "double", "integer")


def read_dataset_json(file: bytes, options: ImportOptions) -> Grid:
    grid = Grid("dataset_json")
    text = decode_file(file, options.encoding, grid).strip()
    # Counted before parsing, which takes many times the text's size in memory. Each column's description is an object.
    check_size(rows=text.count("[") + text.count("{") - MOST_COLUMNS, cells=text.count(","))
    try:
        columns, records, declared = _parts(text)
        check_size(rows=len(records), columns=len(columns), cells=len(records) * len(columns))
        if declared not in (None, len(records), str(len(records))):
            raise UnreadableTableError(
                f"The data set has {len(records):,} rows, which is not the number in its `records`. Write it again."
            )
        is_decimal = [
            options.decimal != "comma" and _is_standard_number(column, records, place)
            for place, column in enumerate(columns)
        ]
        grid.rows = data_set_rows([column["name"] for column in columns], (_row(each, is_decimal) for each in records))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        raise UnreadableTableError(
            "The JSON is damaged or cut short. Dataset-JSON needs a `name` for each of its `columns`, "
            "and in each row a number, text or null for each column. Write it again."
        ) from None
    return grid


def _parts(text: str) -> tuple[list[Any], list[Any], object]:
    """The columns' descriptions, the rows, and the declared number of rows."""
    about, end = json.JSONDecoder().raw_decode(text)
    lines = [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    if "columns" in about and ("datasetJSONVersion" in about or "records" in about):
        return about["columns"], about.get("rows", []) + lines, about.get("records")
    groups = [
        group
        for section in ("clinicalData", "referenceData")
        for group in about.get(section, {}).get("itemGroupData", {}).values()
    ]
    if not groups:
        raise UnreadableTableError(
            "The file is JSON, but not CDISC Dataset-JSON. Send a request's JSON to its own route, such as `/fit`, "
            "or export the table as CSV."
        )
    if len(groups) > 1 or lines:
        raise UnreadableTableError("The file holds several data sets. Write the one to be read by itself.")
    return groups[0]["items"], groups[0]["itemData"], groups[0].get("records")


def _is_standard_number(column: Any, records: list[Any], place: int) -> bool:
    """Whether the column is declared a number, and keeps to the standard. Beside `2,15`, `2,100` is no thousands."""
    if column.get("dataType", column.get("type")) not in _NUMERIC_TYPES:
        return False
    values = (record[place] for record in records)
    return all(_GROUPED.fullmatch(value) for value in values if isinstance(value, str) and "," in value)


def _row(record: object, is_decimal: list[bool]) -> tuple[Cell, ...]:
    if not isinstance(record, list):
        raise TypeError
    return tuple(_cell(*pair) for pair in zip(record, is_decimal, strict=True))


def _cell(value: Any, is_decimal: bool) -> Cell:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, str | bool):
        text = tidy(str(value))
        is_number = is_decimal and (_DECIMAL.fullmatch(text) or _GROUPED.fullmatch(text))
        return float(text.replace(",", "")) if is_number else text
    return float(value)
