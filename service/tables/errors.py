"""Why a file was refused. A message may quote a cell: it goes to the sender, and never to the log."""

from collections.abc import Iterable

from service.errors import InvalidInputError


class UnreadableTableError(InvalidInputError):
    code = "unreadable_table"
    title = "The file cannot be read as a table of doses and responses"

    def __init__(self, detail: str) -> None:
        super().__init__("", detail)


class AmbiguousTableError(InvalidInputError):
    """`detail` names the query parameter that settles it."""

    code = "ambiguous_table"
    title = "The file can be read in more than one way"

    def __init__(self, detail: str) -> None:
        super().__init__("", detail)


def quoted(text: str) -> str:
    return f"`{text[:60]}{'…' * (len(text) > 60)}`"


def listed(texts: Iterable[str], most: int = 20) -> str:
    every = list(texts)
    return ", ".join(map(quoted, every[:most])) + (f" and {len(every) - most:,} more" if len(every) > most else "")
