"""The known answers that ship with the package."""

import csv
import json
from pathlib import Path
from typing import Any

PAPER = "Flournoy, May and Tommasi (arXiv:1812.03970)"
_ANSWERS = Path(__file__).with_name("answers")


def worked_example() -> dict[str, Any]:
    example: dict[str, Any] = json.loads((_ANSWERS / "worked_example.json").read_bytes())
    return example


def table(name: str) -> list[dict[str, float]]:
    with (_ANSWERS / name).open(encoding="utf-8") as file:
        return [{column: float(cell) for column, cell in row.items()} for row in csv.DictReader(file)]
