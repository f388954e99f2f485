"""Pointing at a name in a request, and suggesting the right one."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from service.errors import InvalidInputError


def child(pointer: str, name: str) -> str:
    return f"{pointer}/{name.replace('~', '~0').replace('/', '~1')}"


def listing(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def check_names(given: Iterable[str], known: Iterable[str], pointer: str, what: str) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise InvalidInputError(child(pointer, name), f"This is not {what}. {choices(name, known)}")


def choices(name: str, known: list[str]) -> str:
    if not known:
        return "There are none, so leave it out."
    nearest = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f"Did you mean `{nearest[0]}`? " if nearest else ""
    return f"{hint}Choose from {listing(known)}."


def of_candidate(text: str) -> str:
    """Advice about a `model`, reworded for one of the `candidates`."""
    return text.replace("`model.", "the candidate's `")


@contextmanager
def model_at(pointer: str, reword: Callable[[str], str]) -> Iterator[None]:
    """For a model that stands elsewhere in the request than at `/model`."""
    try:
        yield
    except InvalidInputError as error:
        raise type(error)(re.sub("^/model", pointer, error.pointer), reword(error.detail)) from None
