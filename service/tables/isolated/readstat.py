"""SAS, SPSS and Stata files through ReadStat, which is written in C."""

import io
import math
import struct
from functools import partial
from typing import Any

import numpy as np
import pyreadstat

from service.tables.isolated import Size

_READERS: dict[str, Any] = {
    "xpt": pyreadstat.read_xport,
    "sas7bdat": pyreadstat.read_sas7bdat,
    "sav": pyreadstat.read_sav,
    "dta": pyreadstat.read_dta,
}
# Each byte becomes one character, so that the caller can get the bytes back.
_UNDECODED = "ISO-8859-1"
# In an SPSS file, as PSPP's manual describes it: offsets in the header, and the records that follow it.
_LAYOUT_CODE = 64
_WEIGHT_INDEX = 76
_HEADER_BYTES = 176
_VARIABLE_RECORD = 2
_VARIABLE_BYTES = 32


def read(file: bytes, limits: dict[str, int], kind: str, text: str) -> tuple[Size, object]:
    if text == "decoded":
        try:
            return _read(file, limits, kind, encoding=None)
        except (pyreadstat.ReadstatError, UnicodeError):
            pass  # the text may not be in the encoding that the file records
    return _read(file, limits, kind, encoding=_UNDECODED)


def _read(file: bytes, limits: dict[str, int], kind: str, *, encoding: str | None) -> tuple[Size, object]:
    # Dates stay numbers: one beyond Python's range, even in an unused column, would fail the whole file.
    reader = partial(_READERS[kind], encoding=encoding, disable_datetime_conversion=True, output_format="dict")
    _, metadata = reader(io.BytesIO(file), metadataonly=True)
    width = len(metadata.column_names)
    values, about = reader(io.BytesIO(file), row_limit=min(limits["rows"], limits["cells"] // width) + 1)
    (rows,) = {len(column) for column in values.values()}
    characters = sum(len(value) for column in values.values() for value in column if isinstance(value, str))
    columns = [
        {
            "name": name,
            "format": about.original_variable_types.get(name),
            "labels": list(about.variable_value_labels.get(name, {}).items()),
            "values": _as_typed(column) if about.readstat_variable_types[name] == "float" else list(column),
        }
        for name, column in values.items()
    ]
    size = Size(rows=rows, columns=width, cells=rows * width, bytes=characters)
    return size, {
        "columns": columns,
        "rows": rows,
        "weights": _weight_place(file, about) if kind == "sav" else None,
        "row_bytes": sum(about.variable_storage_width.values()),
        "encoding": None if encoding else (about.file_encoding or "utf-8").lower(),
    }


def _weight_place(file: bytes, about: Any) -> int | None:
    """The column that SPSS's WEIGHT BY names, which pyreadstat does not pass on.

    The header counts variable records from 1. A text variable has several, and a numeric one has exactly one.
    """
    order = "<" if struct.unpack_from("<i", file, _LAYOUT_CODE)[0] in (2, 3) else ">"
    (weight_index,) = struct.unpack_from(f"{order}i", file, _WEIGHT_INDEX)
    if weight_index <= 0:
        return None
    numeric = (
        place for place, name in enumerate(about.column_names) if about.readstat_variable_types[name] != "string"
    )
    offset = _HEADER_BYTES
    place = None
    for _ in range(weight_index):
        record, text_width, has_label, missing_values = struct.unpack_from(f"{order}4i", file, offset)
        if record != _VARIABLE_RECORD:
            return None
        place = None if text_width else next(numeric)
        offset += _VARIABLE_BYTES
        if has_label:
            (length,) = struct.unpack_from(f"{order}i", file, offset)
            offset += 4 + 4 * math.ceil(length / 4)
        offset += 8 * abs(missing_values)
    return place


def _as_typed(column: list[Any]) -> list[Any]:
    """Stata's default type has single precision, in which a dose of 0.1 is 0.10000000149."""
    return [float(str(np.float32(value))) if isinstance(value, float) else value for value in column]
