"""Telling formats apart by content. A new format is a file in this folder, and a line in `_READERS`."""

import re
from collections.abc import Callable
from functools import partial

from service.schemas.tables import ImportOptions
from service.tables.errors import UnreadableTableError
from service.tables.grid import Grid
from service.tables.readers.dataset_json import read_dataset_json
from service.tables.readers.delimited import read_delimited
from service.tables.readers.statistical import read_statistical, read_transport
from service.tables.readers.xls import read_xls


def _read_xlsx(file: bytes, options: ImportOptions) -> Grid:
    # openpyxl is slow to import, and most processes never need it.
    from service.tables.readers.xlsx import read_xlsx

    return read_xlsx(file, options)


# By how the file starts. What matches none is delimited text.
_READERS: dict[bytes, Callable[[bytes, ImportOptions], Grid]] = {
    rb"PK\x03\x04": _read_xlsx,
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"HEADER RECORD\*{7}LIB": read_transport,
    rb"\x00{12}\xc2\xea\x81\x60": partial(read_statistical, "sas7bdat"),
    rb"\$FL[23]": partial(read_statistical, "sav"),
    # Before Stata 13: the release, the byte order and the file type.
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": partial(read_statistical, "dta"),
    # The zeros and high bytes are those of UTF-16 and of byte-order marks.
    rb'[\s\x00\xef\xbb\xbf\xfe\xff]*\{[\s\x00]*"': read_dataset_json,
}
_EXPORT = "Export the table as CSV."
_REFUSED = {
    b"**COMPRESSED**": "a SAS CPORT file. Write it with `libname xport`, or as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it, and send the table.",
    b"%PDF": f"a PDF. {_EXPORT}",
    b"PAR1\x15": f"a Parquet file. {_EXPORT}",
    b"<?xml": f"XML. {_EXPORT}",
    b"<html": f"a web page. {_EXPORT}",
}


def read_grid(file: bytes, options: ImportOptions) -> Grid:
    if not file:
        raise UnreadableTableError("The request has no body. Send the file itself: `curl --data-binary @trial.csv`.")
    if file.startswith(b"--") and b"content-disposition: form-data" in file[:300].lower():
        raise UnreadableTableError("The body is a form. Send the file itself: `curl --data-binary @trial.csv`.")
    for start, what in _REFUSED.items():
        if file.startswith(start):
            raise UnreadableTableError(f"The file is {what}")
    read = next((read for start, read in _READERS.items() if re.match(start, file[:1000])), read_delimited)
    return read(file, options)
