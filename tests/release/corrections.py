"""The list in `corrections.toml`, which says how to add to it."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field


class Difference(NamedTuple):
    release: str
    request: str
    remark: str  # begins with the place


class Correction(BaseModel):
    model_config = ConfigDict(extra="forbid")

    release: str = "*"
    requests: list[str] = Field(["*"], min_length=1)
    places: list[str] = Field(min_length=1)
    reason: str = Field(min_length=1)

    def concerns(self, release: str, request: str) -> bool:
        return _is_named(self.release, release) and any(_is_named(pattern, request) for pattern in self.requests)

    def covers(self, difference: Difference) -> bool:
        if not self.concerns(difference.release, difference.request):
            return False
        return any(_is_at(place, difference.remark) for place in self.places)

    def unused(self, differences: list[Difference]) -> Iterator[str]:
        """Its patterns that excuse none of these differences."""
        covered = [each for each in differences if self.covers(each)]
        for pattern in self.requests:
            if not any(_is_named(pattern, each.request) for each in covered):
                yield pattern
        for place in self.places:
            if not any(_is_at(place, each.remark) for each in covered):
                yield place


class Corrections(BaseModel):
    model_config = ConfigDict(extra="forbid")

    answer: list[Correction] = []
    contract: list[Correction] = []


CORRECTIONS = Corrections.model_validate(tomllib.loads(Path(__file__).with_suffix(".toml").read_text()))


def unexplained(differences: list[Difference], corrections: list[Correction]) -> list[str]:
    return [each.remark for each in differences if not any(correction.covers(each) for correction in corrections)]


def stale(differences: list[Difference], corrections: list[Correction]) -> list[str]:
    return [f"{pattern} ({each.reason})" for each in corrections for pattern in each.unused(differences)]


def _expression(pattern: str) -> str:
    return ".*".join(map(re.escape, pattern.split("*")))


def _is_named(pattern: str, name: str) -> bool:
    return re.fullmatch(_expression(pattern), name) is not None


def _is_at(place: str, remark: str) -> bool:
    return re.match(_expression(place) + "([/ ]|$)", remark) is not None
