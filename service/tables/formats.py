"""Telling formats apart by content."""

from service.schemas.tables import ImportOptions
from service.tables.delimited import read_delimited
from service.tables.errors import UnreadableTableError
from service.tables.grid import Grid

_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160")
_EXPORT = "Export the table as CSV."
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx with no password, or as CSV.",
    _SAS7BDAT: "a .sas7bdat data set. Write it as SAS transport (.xpt) with `libname xport`, or as CSV.",
    b"**COMPRESSED**": "a SAS CPORT file. Write it with `libname xport`, or as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it, and send the table.",
    b"%PDF": f"a PDF. {_EXPORT}",
    b"PAR1\x15": f"a Parquet file. {_EXPORT}",
    b"$FL2": f"an SPSS file. {_EXPORT}",
    b"<stata_dta>": f"a Stata file. {_EXPORT}",
    b"<?xml": f"XML. {_EXPORT}",
    b"<html": f"a web page. {_EXPORT}",
    b'{"': "JSON, which the other routes take as it is. Send a CSV, .xlsx or .xpt file here.",
}


def read_grid(file: bytes, options: ImportOptions) -> Grid:
    if not file:
        raise UnreadableTableError("The request has no body. Send the file itself: `curl --data-binary @trial.csv`.")
    if file.startswith(b"--") and b"content-disposition: form-data" in file[:300].lower():
        raise UnreadableTableError("The body is a form. Send the file itself: `curl --data-binary @trial.csv`.")
    for start, what in _REFUSED.items():
        if file.startswith(start):
            raise UnreadableTableError(f"The file is {what}")
    # These two readers are slow to import, and most processes never need them.
    if file.startswith(b"PK\x03\x04"):
        from service.tables.workbook import read_workbook

        return read_workbook(file, options)
    if file.startswith(b"HEADER RECORD*******LIB"):
        from service.tables.transport import read_transport

        return read_transport(file, options)
    return read_delimited(file, options)
