"""What PROC MEANS prints: a table in fixed columns, between two rules."""

import re
from itertools import takewhile

from service.tables.errors import UnreadableTableError
from service.tables.grid import Row, Rows, check_size, tidy

_TITLE = re.compile(r"^\s*The (?:MEANS|SUMMARY) Procedure\s*$", re.I | re.M)
# SAS's own font draws `ƒ` as a line.
_RULE = re.compile(r"\s*[-ƒƑ─]{10,}\s*")
_WIDEST = 256  # SAS's longest line


def read_listing(text: str) -> Rows | None:
    """None for any other text, and for the same output as CSV."""
    if not _TITLE.search(text[:2000]):
        return None
    lines = re.split(r"\r\n?|\n", text)
    rules = [index for index, line in enumerate(lines) if _RULE.fullmatch(line)]
    if not rules:
        return None
    if len(rules) != 2 or max(map(len, lines)) > _WIDEST:
        raise UnreadableTableError(
            "The listing is not one whole table: it has several pages or BY groups, or is cut short. "
            "Use a CLASS statement, and send the data set that `OUTPUT OUT=` writes."
        )
    check_size(rows=len(lines))
    top, bottom = rules
    heading = list(takewhile(str.strip, reversed(lines[:top])))[::-1]
    spans = _spans([*heading, *lines[top + 1 : bottom]])
    rows = [Row(n + 1, [tidy(line)]) for n, line in enumerate(lines[: top - len(heading)]) if tidy(line)]
    # A header such as `N Obs` is printed on two lines.
    rows.append(Row(top, [tidy(" ".join(line[span] for line in heading)) for span in spans]))
    above = [""] * len(spans)
    for index in range(top + 1, bottom):
        cells = [tidy(lines[index][span]) for span in spans]
        if any(cells):
            # A class's value is printed on its first line only.
            first = next(place for place, cell in enumerate(cells) if cell)
            above = above[:first] + cells[first:]
            rows.append(Row(index + 1, above))
    return Rows.of(
        rows + [Row(n, [tidy(line)]) for n, line in enumerate(lines[bottom + 1 :], bottom + 2) if tidy(line)]
    )


def _spans(lines: list[str]) -> list[slice]:
    """Columns are parted by two or more places that are blank in every line."""
    inked = {place for line in lines for place, character in enumerate(line) if not character.isspace()}
    outline = "".join("x" if place in inked else " " for place in range(_WIDEST))
    return [slice(*match.span()) for match in re.finditer("x+(?: x+)*", outline)]
