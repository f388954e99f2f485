"""Pointing at a name in a request, and suggesting the right one."""

import difflib
from collections.abc import Iterable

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
