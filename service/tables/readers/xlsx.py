"""Excel workbooks, through openpyxl.

Its row parser is used directly. The public read-only rows trust a sheet's declared size, and tell nothing of hidden
rows, merged cells or formulas that were never calculated.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple
from xml.sax.saxutils import quoteattr

from openpyxl import load_workbook
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.packaging.relationship import get_dependents
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser
from openpyxl.xml.constants import ARC_CONTENT_TYPES, ARC_ROOT_RELS, ARC_WORKBOOK, REL_NS, SHEET_MAIN_NS, XLSX

from service.errors import MidcourseError
from service.schemas.tables import ImportOptions
from service.tables.errors import UnreadableTableError
from service.tables.grid import MOST_COLUMNS, Cell, Grid, check_unpacked, tidy
from service.tables.readers.sheets import DATE, UNCALCULATED, CellCount, Sheet, choose_sheet

# Strict Open XML has the same elements as the usual, transitional form, under other namespaces.
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": REL_NS.encode(),
}

# openpyxl's warnings quote cells, and warnings are logged.
warnings.filterwarnings("ignore", module=r"openpyxl\.")


def read_xlsx(file: bytes, options: ImportOptions) -> Grid:
    try:
        return _Workbook(file).grid(options.sheet)
    except MidcourseError:
        raise
    except Exception:  # a damaged archive or sheet fails in zipfile, zlib, the XML parser or openpyxl, in many ways
        raise UnreadableTableError(
            "The file is a damaged workbook, or a ZIP archive of another kind, such as .ods or .xlsb. "
            "Save it as .xlsx or CSV."
        ) from None


class _Parser(WorkSheetParser):
    def parse_cell(self, element: Any) -> Any:
        cell: Any = super().parse_cell(element)
        return cell | {"has_formula": element.find(FORMULA_TAG) is not None, "is_text": element.get("t") == "str"}


class _Workbook:
    def __init__(self, file: bytes) -> None:
        package = _open_package(file)
        # Libraries that cannot calculate save 0 as a formula's result, and ask Excel to calculate on opening.
        self._is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', package.workbook))
        self._book: Any = load_workbook(io.BytesIO(package.file), read_only=True, data_only=True, keep_links=False)
        self._count = CellCount()
        self._bytes = 0

    def grid(self, name: str | None) -> Grid:
        return choose_sheet("xlsx", [(each.title, partial(self._sheet, each)) for each in self._book.worksheets], name)

    def _sheet(self, stored: Any) -> Sheet:
        # Several sheets can point at one part of the archive, so count what is really parsed.
        self._bytes += self._book._archive.getinfo(stored._worksheet_path).file_size
        check_unpacked(self._bytes)
        sheet = Sheet(self._count)
        with stored._get_source() as source:
            parser: Any = _Parser(source, stored._shared_strings, data_only=True, date_formats=self._book._date_formats)
            for number, found in parser.parse():
                height = parser.row_dimensions.pop(str(number), {})
                cells = {each["column"] - 1: self._cell(sheet, stored, each) for each in found}
                sheet.add(number, cells, hidden=height.get("hidden") in ("1", "true") or height.get("ht") == "0")
        sheet.sort()
        sheet.hidden_columns.update(_hidden_columns(parser.column_dimensions.values()))
        for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
            sheet.merge(column=merged.min_col - 1, top=merged.min_row, bottom=merged.max_row)
        return sheet

    def _cell(self, sheet: Sheet, stored: Any, found: dict[str, Any]) -> Cell:
        value = found["value"]
        if found["has_formula"] and ((value is None and not found["is_text"]) or (self._is_stale and value == 0)):
            return UNCALCULATED
        if value is None:
            return ""
        if isinstance(value, str | bool):
            return tidy(str(value))
        if not isinstance(value, int | float):
            return DATE
        if not found["style_id"]:
            return float(value)
        styled = ReadOnlyCell(stored, row=1, column=1, value=value, style_id=found["style_id"])
        return sheet.number(value, styled.number_format or "")


def _hidden_columns(spans: Iterable[dict[str, str]]) -> Iterator[int]:
    """Each of a sheet's `col` elements describes a span of columns, counted from 1. The spans do not overlap."""
    end = 0
    for span in sorted(spans, key=lambda span: int(span["min"])):
        start = max(int(span["min"]) - 1, end)
        end = max(min(int(span.get("max", span["min"])), MOST_COLUMNS), end)
        if span.get("hidden") in ("1", "true") or span.get("width") == "0":
            yield from range(start, end)


class _Package(NamedTuple):
    file: bytes  # as openpyxl can read it
    workbook: bytes  # its main part


def _open_package(file: bytes) -> _Package:
    """Check the size of the workbook's ZIP archive, and rewrite the forms of it that openpyxl does not know."""
    with zipfile.ZipFile(io.BytesIO(file)) as archive:
        _check_sizes(archive)
        main = _main_part(archive)
        workbook = archive.read(main)
        if main == ARC_WORKBOOK and not any(namespace in workbook for namespace in _STRICT):
            return _Package(file, workbook)
        return _Package(_rewritten(archive, main), workbook)


def _main_part(archive: zipfile.ZipFile) -> str:
    links = get_dependents(archive, ARC_ROOT_RELS) if ARC_ROOT_RELS in archive.namelist() else []
    found = [str(link.Target).lstrip("/") for link in links if link.Type.endswith("/officeDocument")]
    return next((name for name in found if name in archive.namelist()), ARC_WORKBOOK)


def _rewritten(archive: zipfile.ZipFile, main: str) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as rewritten:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            for strict, usual in _STRICT.items():
                content = content.replace(strict, usual)
            if name == ARC_CONTENT_TYPES and main.encode() not in content:
                # openpyxl looks for the main part here, and not among the relationships.
                entry = f'<Override PartName={quoteattr(f"/{main}")} ContentType="{XLSX}"/></Types>'
                content = content.replace(b"</Types>", entry.encode(), 1)
            rewritten.writestr(name, content)
    return file.getvalue()


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse by the declared sizes, then inflate each part in steps, so that a false size fails its checksum here."""
    check_unpacked(sum(part.file_size for part in archive.infolist()))
    for part in archive.infolist():
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile
        # One byte more than declared: a part that really holds it no longer matches its size.
        declared = part.file_size
        part.file_size = part.file_size + 1
        with archive.open(part) as content:
            if len(content.read(declared + 1)) != declared:
                raise zipfile.BadZipFile
        part.file_size = declared
