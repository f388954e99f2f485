"""From bytes to text."""

import codecs

from service.tables.errors import UnreadableTableError, quoted
from service.tables.grid import Grid
from service.warnings.catalogue import Code

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_CHARACTER_SETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape"}


def decode_file(file: bytes, given: str | None, grid: Grid) -> str:
    known = next((name for mark, name in _MARKS.items() if file.startswith(mark)), given)
    if not known and (start := file[:400]).count(0) > len(start) // 4:
        known = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    (text,) = decode([file], known, grid)
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def decode(texts: list[bytes], known: str | None, grid: Grid, *, may_be_cut: bool = False) -> list[str]:
    """All in one encoding, which `grid` is told. A field of fixed width `may_be_cut` within its last character."""
    try:
        grid.encoding = codecs.lookup(known or "utf-8").name
        if grid.encoding in _NOT_CHARACTER_SETS:
            raise LookupError
        b"    ".decode(grid.encoding, errors="ignore")  # refuses a codec that is not for text, such as zlib
        decoder = codecs.getincrementaldecoder(grid.encoding)
        return [decoder().decode(text, final=not may_be_cut) for text in texts]
    except (ValueError, LookupError):
        if known:
            raise UnreadableTableError(
                f"The file is not text in the encoding {quoted(known)}. Correct `encoding`, or save it as UTF-8 CSV."
            ) from None
    grid.encoding = "cp1252"
    grid.warn(
        Code.ENCODING_ASSUMED,
        "The file is not UTF-8, so it was read as Windows-1252. Digits are the same in every Windows code page. "
        "If a header or a unit in `read` looks wrong, give `encoding`.",
    )
    return [text.decode("cp1252", errors="replace") for text in texts]
