"""A simulation's result as a tidy table: one row for each scenario, rule and figure.

It reads the stored JSON and not the schema, since another version may have stored it. What an older result lacks
is left out or empty, and what a newer one adds gets rows named by its path.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

Json = Mapping[str, Any]
Row = dict[str, Any]

_FIGURE_COLUMNS = ("figure", "quantity", "method", "percent", "dose", "second_quantity", "value", "se")
# The columns that take the keys of a figure's nested objects, from the outermost in.
_KEYED_BY = {
    "mse": ("quantity",),
    "efficiency": ("quantity",),
    "bias": ("quantity",),
    "pilot_bias": ("quantity",),
    "selected": ("quantity",),
    "quantiles": ("quantity", "percent"),
    "coverage": ("method", "quantity"),
    "interior_quantiles": ("percent",),
}
_TARGET_ARGUMENTS = ("fraction", "effect", "dose", "response")
_FORMULA_STARTS = ("=", "+", "-", "@")


def tidy_csv(result: Json) -> Iterator[bytes]:
    """The header, and then the rows of one scenario at a time."""
    scenarios = result["scenarios"]
    named = dict.fromkeys(
        (part, name) for part in ("truth", "guess") for scenario in scenarios for name in scenario.get(part, ())
    )
    curves = ["curve"] if any(scenario.get("curve") for scenario in scenarios) else []
    given = [name for name in ("label", "weeks_to_response") if any(name in scenario for scenario in scenarios)]
    header = [
        "scenario",
        *given,
        *curves,
        *(f"{part}_{name}" for part, name in named),
        "sigma",
        "n1",
        "n2",
        "replicates",
        "rule",
    ]
    # Excel needs a byte-order mark to read UTF-8, and some other readers trip on one, so it is there only if needed.
    texts = [*header, *(each.get("label", "") for each in (*scenarios, *result.get("candidates", ())))]
    yield _lines([[*header, *_FIGURE_COLUMNS]]).encode("utf-8" if "".join(texts).isascii() else "utf-8-sig")

    for number, scenario in enumerate(scenarios, start=1):
        setting = [
            number,
            *map(scenario.get, given),
            *(_curve_name(scenario.get("curve") or result.get("model") or {}) for _ in curves),
            *(scenario.get(part, {}).get(name) for part, name in named),
            scenario.get("sigma"),
            sum(arm["n"] for arm in scenario.get("stage1", ())) or None,
            scenario.get("stage2_n"),
            result.get("replicates"),
        ]
        yield _lines(
            [*setting, rule, *map(row.get, _FIGURE_COLUMNS)]
            for rule, figures in scenario["rules"].items()
            for row in _rule_rows(figures, result.get("parameters", list(scenario["truth"])))
        ).encode()


def _curve_name(curve: Json) -> Any:
    return curve.get("formula") or curve.get("name")


def _rule_rows(figures: Json, parameters: Sequence[str]) -> Iterator[Row]:
    for name, content in figures.items():
        match name:
            case "targets":
                for target in content:
                    yield from _target_rows(target)
            case "stage2_doses":
                yield from _dose_rows(content)
            case "covariance":
                yield from _covariance_rows(content, parameters)
            case "unreliable":
                for key in figures["mse"]:
                    yield {"figure": name, "quantity": key, "value": int(key in content)}
            case _:
                yield from _rows(content, _KEYED_BY.get(name, ()), {"figure": name})


def _target_rows(target: Json) -> Iterator[Row]:
    arguments = ", ".join(repr(target[key]).removesuffix(".0") for key in _TARGET_ARGUMENTS if key in target)
    quantity = f"{target['kind']}({arguments}{', logit' * (target.get('scale') == 'logit')})"
    for name, content in target.items():
        if name not in _TARGET_ARGUMENTS:
            columns = [column for column in _KEYED_BY.get(name, ()) if column != "quantity"]
            yield from _rows(content, columns, {"figure": name, "quantity": quantity})


def _dose_rows(doses: Json) -> Iterator[Row]:
    for name, content in doses.items():
        if name == "shares":
            for entry in content:
                yield from _rows(entry["share"], (), {"figure": "stage2_doses.share", "dose": entry["dose"]})
        else:
            yield from _rows(content, _KEYED_BY.get(name, ()), {"figure": f"stage2_doses.{name}"})


def _covariance_rows(matrices: Json, parameters: Sequence[str]) -> Iterator[Row]:
    for name, matrix in matrices.items():
        for i, first in enumerate(parameters):
            for j, second in enumerate(parameters):
                value = matrix[i][j] if matrix else None
                yield {"figure": f"covariance.{name}", "quantity": first, "second_quantity": second, "value": value}


def _rows(content: Any, columns: Sequence[str], labels: Row) -> Iterator[Row]:
    """Every number under `content`. Keys go into `columns` while those last, and then into the figure's name."""
    if content is None or isinstance(content, int | float):
        yield labels | {"value": content}
    elif isinstance(content, dict) and columns:
        for key, inner in content.items():
            yield from _rows(inner, columns[1:], labels | {columns[0]: key})
    elif isinstance(content, dict | list):
        parts = dict(content) if isinstance(content, dict) else dict(enumerate(content, start=1))
        if "value" in parts and not isinstance(parts["value"], dict):
            yield labels | {"value": parts.pop("value"), "se": parts.pop("se", None)}
        for key, inner in parts.items():
            yield from _rows(inner, (), labels | {"figure": f"{labels['figure']}.{key}"})


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell
