"""Why a file was refused. A message may quote a cell: it goes to the sender, and never to the log."""

from collections.abc import Iterable
from itertools import islice

from service.errors import InvalidInputError
from service.schemas.problems import Choice, Question, TypedAnswer
from service.schemas.tables import LONGEST_TEXT, MOST_ENTRIES, MOST_FILTERS


class UnreadableTableError(InvalidInputError):
    code = "unreadable_table"
    title = "The file cannot be read as a table of doses and responses"

    def __init__(self, detail: str) -> None:
        super().__init__("", detail)


class AmbiguousTableError(InvalidInputError):
    """`detail` names the query parameter that settles it, and `questions` has the same advice as data."""

    code = "ambiguous_table"
    title = "The file can be read in more than one way"

    def __init__(self, detail: str, *questions: Question) -> None:
        super().__init__("", detail)
        self.questions = [each for each in questions if each.choices][:MOST_ENTRIES]


def choice(label: str, **parameters: str | Iterable[str]) -> Choice:
    lists = {name: [value] if isinstance(value, str) else list(value) for name, value in parameters.items()}
    return Choice(label=label[:LONGEST_TEXT], parameters=lists)


def question(text: str, choices: Iterable[Choice], *, typed: TypedAnswer | None = None) -> Question:
    """Without the choices that the parameters' own limits would refuse."""
    usable = (each for each in choices if _is_accepted(each))
    return Question(text=text, choices=list(islice(usable, MOST_ENTRIES)), typed=typed)


def one_of(text: str, parameter: str, values: Iterable[str]) -> Question:
    return question(text, (choice(value, **{parameter: value}) for value in values))


def as_query(answer: Choice) -> str:
    """For a message, and so not escaped as in a URL."""
    entries = [f"{name}={value[:LONGEST_TEXT]}" for name, values in answer.parameters.items() for value in values]
    return "&".join(entries[:MOST_FILTERS])


def _is_accepted(answer: Choice) -> bool:
    return all(
        len(values) <= (MOST_FILTERS if name == "filter" else MOST_ENTRIES)
        and all(0 < len(value) <= LONGEST_TEXT for value in values)
        for name, values in answer.parameters.items()
    )


def quoted(text: str) -> str:
    shown = f"{text[:60]}…" if len(text) > 60 else text
    return f"`{shown}`"


def listed(texts: Iterable[str], *, most: int = 20) -> str:
    entries = list(texts)
    shown = ", ".join(map(quoted, entries[:most]))
    if len(entries) > most:
        shown += f" and {len(entries) - most:,} more"
    return shown
