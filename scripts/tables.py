"""Putting a generated table into a page."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def put_table(page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    pattern = rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
    text, found = re.subn(pattern, lambda _: table, (DOCS / page).read_text(), count=1, flags=re.DOTALL)
    if found != 1:
        raise SystemExit(f"docs/{page} has no place for the table {name!r}.")
    (DOCS / page).write_text(text)
