"""SAS, SPSS and Stata files through ReadStat, which is written in C."""

import io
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
        "row_bytes": sum(about.variable_storage_width.values()),
        "encoding": None if encoding else (about.file_encoding or "utf-8").lower(),
    }


def _as_typed(column: list[Any]) -> list[Any]:
    """Stata's default type has single precision, in which a dose of 0.1 is 0.10000000149."""
    return [float(str(np.float32(value))) if isinstance(value, float) else value for value in column]
