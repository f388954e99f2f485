"""What `scripts/record_release.py` wrote, by release and request."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tests.release.comparison import Spread, changes, figures_of, flattened, replays


@dataclass(frozen=True)
class Exchange:
    request: dict
    answer: dict
    spread: Spread

    def changes(self, send: Callable[[dict], dict], *, offset: int = 0) -> list[str]:
        return changes(figures_of(self.request, self.answer), self.spread, replays(send, self.request, offset))


def read_lines(file: Path) -> list[dict]:
    return [json.loads(line) for line in file.read_text().splitlines()]


def read_records() -> dict[tuple[str, str], Exchange]:
    records = {}
    for file in sorted(Path(__file__).parent.glob("*/answers.jsonl")):
        spreads = {each["name"]: flattened(each["spread"]) for each in read_lines(file.with_name("spreads.jsonl"))}
        for each in read_lines(file):
            name = each["name"]
            records[file.parent.name, name] = Exchange(each["request"], each["answer"], spreads.get(name, {}))
    return records
