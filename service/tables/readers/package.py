"""The ZIP archive of an .xlsx workbook: its size, and the forms of it that openpyxl does not know."""

import io
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from openpyxl.packaging.relationship import get_dependents
from openpyxl.xml.constants import ARC_CONTENT_TYPES, ARC_ROOT_RELS, ARC_WORKBOOK, REL_NS, SHEET_MAIN_NS, XLSX

from service.tables.grid import check_unpacked

# Strict Open XML has the same elements as the usual, transitional form, under other namespaces.
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": REL_NS.encode(),
}


class Package(NamedTuple):
    file: bytes  # as openpyxl can read it
    workbook: bytes  # its main part


def open_package(file: bytes) -> Package:
    with zipfile.ZipFile(io.BytesIO(file)) as archive:
        _check_sizes(archive)
        main = _main_part(archive)
        workbook = archive.read(main)
        if main == ARC_WORKBOOK and not any(namespace in workbook for namespace in _STRICT):
            return Package(file, workbook)
        return Package(_rewritten(archive, main), workbook)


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
        declared, part.file_size = part.file_size, part.file_size + 1
        with archive.open(part) as content:
            if len(content.read(declared + 1)) != declared:
                raise zipfile.BadZipFile
        part.file_size = declared
