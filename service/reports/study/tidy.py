"""A simulation's result as a tidy table: one row for each scenario, rule or design, and figure.

It reads the stored JSON and not the schema, since another version may have stored it. What an older result lacks
is left out or empty, and what a newer one adds gets rows named by its path.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from service.reports.digits import without_controls
from service.reports.study.settings import design_request, wait_under

Json = Mapping[str, Any]
Row = dict[str, Any]

_DESIGN_COLUMNS = ("design", "design_label", "pilot_share", "n", "meets", "recommended")
_MEETS = {"yes": 1, "no": 0}
_FIGURE_COLUMNS = ("figure", "quantity", "method", "percent", "dose", "second_quantity", "value", "se")
# The columns that take the keys of a figure's nested objects, from the outermost in.
_KEYED_BY = {
    "mse": ("quantity",),
    "efficiency": ("quantity",),
    "bias": ("quantity",),
    "pilot_bias": ("quantity",),
    "differences": ("quantity",),
    "selected": ("quantity",),
    "quantiles": ("quantity", "percent"),
    "coverage": ("method", "quantity"),
    "interior_quantiles": ("percent",),
}
_TARGET_ARGUMENTS = ("fraction", "effect", "dose", "response")
# In a trial of one stage these are empty, or constant, or repeat another figure.
_OF_TWO_STAGES = frozenset(
    {
        "efficiency",
        "fell_back",
        "pilot_at_bound",
        "pilot_bias",
        "reject_pooled",
        "stage2_doses",
        "stopped",
        "stopped_trials",
    }
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def tidy_csv(result: Json) -> Iterator[bytes]:
    """The header, and then the rows of one scenario at a time."""
    scenarios = result["scenarios"]
    designs = result.get("designs") or []
    request = result.get("request") or {}
    columns = ["scenario", *_scenario_columns(scenarios), "replicates"]
    if "dose_unit" in request:
        columns.append("dose_unit")
    if designs:
        columns += _DESIGN_COLUMNS
    columns.append("rule")
    header = [*columns, *_FIGURE_COLUMNS]
    # Excel needs a byte-order mark to read UTF-8, and some other readers trip on one, so it is there only if needed.
    is_ascii = "".join([*header, *_labels(result)]).isascii()
    yield _lines([header]).encode("utf-8" if is_ascii else "utf-8-sig")

    def lines(cells: Row, rows: Iterable[Row]) -> bytes:
        cells = cells | {"replicates": result.get("replicates"), "dose_unit": request.get("dose_unit")}
        setting = _lines([map(cells.get, columns)]).removesuffix("\r\n")
        figures = _lines(map(row.get, _FIGURE_COLUMNS) for row in rows)
        return "".join(f"{setting},{line}\r\n" for line in figures.split("\r\n")[:-1]).encode()

    for index, scenario in enumerate(scenarios):
        cells = {"scenario": index + 1} | _scenario_cells(scenario, result)
        parameters = result.get("parameters", list(scenario["truth"]))
        chunk = []
        for rule, figures in scenario["rules"].items():
            chunk.append(lines(cells | {"rule": rule}, _of_stages(scenario, _rule_rows(figures, parameters))))
        for place, figures in enumerate(scenario.get("designs") or ()):
            own = design_request(request, designs[place]["listed"])
            wait = wait_under(own, index, scenario.get("weeks_to_response"))
            rows = _rule_rows(figures, parameters if _fits_same_curve(own, design_request(request, 0)) else ())
            own_cells = _design_cells(result, place) | {"weeks_to_response": wait}
            chunk.append(lines(cells | own_cells, _of_stages(figures, rows)))
        yield b"".join(chunk)
    for place, design in enumerate(designs):
        yield lines(_design_cells(result, place), _summary_rows(design))


def _labels(result: Json) -> Iterator[str]:
    """The users' text that is in some cell."""
    request = result.get("request") or {}
    yield request.get("dose_unit") or ""
    for part in ("scenarios", "candidates", "designs"):
        yield from (each.get("label") or "" for each in result.get(part) or ())
    for figures in result["scenarios"][0].get("designs") or ():
        yield from figures.get("selected") or ()
        yield from figures["mse"]


def _of_stages(trial: Json, rows: Iterable[Row]) -> Iterable[Row]:
    if trial.get("stage2_n") != 0:
        return rows
    return (row for row in rows if row["figure"].partition(".")[0] not in _OF_TWO_STAGES)


def _fits_same_curve(request: Json, other: Json) -> bool:
    return request.get("model") == other.get("model")


def _design_cells(result: Json, place: int) -> Row:
    design = result["designs"][place]
    return {
        "design": place + 1,
        "design_label": design["label"],
        "pilot_share": design["pilot_share"],
        "n": design["n"],
        "n1": design["n1"],
        "n2": design["n"] - design["n1"],
        "meets": design["meets"],
        "recommended": int(place == result.get("recommended")),
        "rule": design["rule"],
    }


def _summary_rows(design: Json) -> Iterator[Row]:
    """Those that are of no one scenario."""
    yield {"figure": "mean_patients"} | design["patients"]
    for index, meets in enumerate(design["requirements"]):
        yield {"figure": "meets", "quantity": f"requirements[{index}]", "value": _MEETS.get(meets)}


def _scenario_columns(scenarios: Sequence[Json]) -> list[str]:
    """Those that some scenario has a value for, and the three that every table has."""
    columns = [name for name in ("label", "weeks_to_response") if any(name in each for each in scenarios)]
    if "weeks_to_response" not in columns and any("pending" in each for each in scenarios[0].get("designs") or ()):
        columns.append("weeks_to_response")
    if any(each.get("curve") or each.get("arms") or each.get("drugs") for each in scenarios):
        columns.append("curve")
    columns += dict.fromkeys(f"drugs_{name}" for each in scenarios for name in each.get("drugs") or ())
    columns += dict.fromkeys(f"truth_{name}" for each in scenarios for name in each.get("truth", ()))
    arms = [arm for each in scenarios for arm in each.get("arms") or ()]
    for part in ("mean", "sd"):
        doses = sorted({arm["dose"] for arm in arms if arm.get(part) is not None})
        columns += [_arm_column(part, dose) for dose in doses]
    columns += dict.fromkeys(f"guess_{name}" for each in scenarios for name in each.get("guess", ()))
    return [*columns, "sigma", "n1", "n2"]


def _scenario_cells(scenario: Json, result: Json) -> Row:
    """By column."""
    curve = scenario.get("curve") or result.get("model") or {}
    form = next((name for name in ("arms", "drugs") if scenario.get(name)), None)
    cells = {
        "label": scenario.get("label"),
        "weeks_to_response": scenario.get("weeks_to_response"),
        "curve": form or curve.get("formula") or curve.get("name"),
        "sigma": scenario.get("sigma"),
        "n1": sum(arm["n"] for arm in scenario.get("stage1", ())) or None,
        "n2": scenario.get("stage2_n"),
    }
    for part in ("truth", "guess", "drugs"):
        cells |= {f"{part}_{name}": value for name, value in (scenario.get(part) or {}).items()}
    for arm in scenario.get("arms") or ():
        cells |= {_arm_column(part, arm["dose"]): arm.get(part) for part in ("mean", "sd")}
    return cells


def _arm_column(part: str, dose: float) -> str:
    return f"arm_{part}_{_exact(dose + 0.0)}"  # the sum turns −0 into 0


def _exact(value: float) -> str:
    return repr(value).removesuffix(".0")


def _rule_rows(figures: Json, parameters: Sequence[str]) -> Iterator[Row]:
    for name, content in figures.items():
        match name:
            case "targets":
                for target in content:
                    yield from _target_rows(target)
            case "decision" if content:
                yield from _decision_rows(content)
            case "bayes" if content:
                yield from _bayes_rows(content)
            case "stage1":
                yield from ({"figure": "stage1.n", "dose": arm["dose"], "value": arm["n"]} for arm in content)
            case "stage2_n":  # it is a column
                pass
            case "stage2_doses":
                yield from _dose_rows(content)
            case "covariance":
                yield from _covariance_rows(content, parameters)
            case "unreliable":
                for key in figures["mse"]:
                    yield {"figure": name, "quantity": key, "value": int(key in content)}
            case _:
                yield from _rows(content, _KEYED_BY.get(name, ()), {"figure": name})


def _decision_rows(decision: Json) -> Iterator[Row]:
    for name, content in decision.items():
        labels = {"figure": f"decision.{name}"}
        if name == "chosen":
            yield from (labels | each | {"quantity": "none" if each["dose"] is None else None} for each in content)
        else:
            yield from _rows(content, (), labels)


def _bayes_rows(bayes: Json) -> Iterator[Row]:
    for row in _rule_rows(bayes, ()):
        yield row | {"figure": f"bayes.{row['figure']}"}


def _target_rows(target: Json) -> Iterator[Row]:
    arguments = [_exact(target[key]) for key in _TARGET_ARGUMENTS if key in target]
    if target.get("scale") == "logit":
        arguments.append("logit")
    quantity = f"{target['kind']}({', '.join(arguments)})"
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
    """Parameters that the result does not name are numbered."""
    for name, matrix in matrices.items():
        names = parameters or range(1, len(matrix or ()) + 1)
        for i, first in enumerate(names):
            for j, second in enumerate(names):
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
    if not isinstance(cell, str):
        return cell
    text = without_controls(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
