"""The tables that have a row for each design: one over all scenarios, and one for each."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from service.reports.comparison.designs import Compared, Design, Measure
from service.reports.comparison.recommendation import Required
from service.reports.digits import MISSING, as_percent, with_error
from service.reports.page import Table
from service.reports.study.names import in_prose, numbered_names, scenario_numbers, which_scenarios
from service.reports.study.settings import error_of
from service.reports.study.truths import Worth
from service.schemas.simulation import NO_FIGURE, ComparedFigure, Figure

Columns = Mapping[str, Callable[[Design], str]]  # by heading

# Of the tables by scenario. The CSV has the rest.
_MOST_ROWS = 400
_MOST_TABLES = 12
_MOST_MIXES = 3  # whose inactive shares are named
_SHARES: dict[str, ComparedFigure] = {
    "Go": "go",
    "Consider": "consider",
    "Stop": "stop",
    "Right dose": "right_dose",
    "Within one": "within_one",
}


def _table(compared: Compared, caption: str, columns: Columns, note: str = "") -> Table:
    """A column that no design has is left out."""
    designs = compared.designs
    cells = {heading: list(map(cell, designs)) for heading, cell in columns.items()}
    filled = {heading: column for heading, column in cells.items() if set(column) != {MISSING}}
    names = [f"{each.index + 1}. {each.line_name}" for each in designs]
    sizes = list(map(_size, designs))
    rows = list(zip(names, sizes, *filled.values(), strict=True)) if filled else []
    return Table(caption, ["Design", "Size", *filled], rows, note)


def _size(design: Design) -> str:
    n1 = design.summary.n1
    return f"{n1:,}" if design.has_one_stage else f"{n1:,} + {design.summary.n - n1:,}"


def _amount(figure: Figure) -> str:
    if figure.value is None:
        return MISSING
    return f"{figure.value:,.1f} ± {max(figure.se, 0.1):.1f}" if figure.se else f"{round(figure.value, 1):,g}"


def _measured(measure: Measure | None, design: Design) -> str:
    return as_percent(measure.of(design)) if measure else MISSING


def overview(compared: Compared) -> Table:
    columns: dict[str, Callable[[Design], str]] = {
        "Go": lambda each: as_percent(each.mean("go", compared.with_worth)),
        "False go": lambda each: as_percent(each.largest("go", each.without_worth)),
        "Right dose": lambda each: _measured(compared.right_dose, each),
        "Power": lambda each: _measured(compared.power, each),
    }
    if not compared.right_dose:
        columns["Type I error"] = lambda each: as_percent(each.largest("reject", each.without_effect))
    columns |= {
        "Patients": lambda each: _amount(each.summary.patients),
        "Weeks": lambda each: _amount(each.mean("weeks", compared.all_scenarios)),
        "Meets": lambda each: _meets(compared, each),
    }
    return _table(compared, "The designs side by side", columns, " ".join(_notes(compared)))


def _meets(compared: Compared, design: Design) -> str:
    summary = design.summary
    if design is compared.recommended:
        return "yes ★"
    if summary.meets in (None, "yes"):
        return summary.meets or MISSING
    reasons = [index for index, verdict in enumerate(summary.requirements) if verdict == summary.meets]
    return f"{summary.meets} ({scenario_numbers(reasons[:3])}{', …' if len(reasons) > 3 else ''})"


def over_scenarios(compared: Compared, scenarios: Sequence[int]) -> str:
    where = which_scenarios(compared.result, scenarios)
    return f"in {where}" if len(scenarios) == 1 else f"averaged over {where}"


def _notes(compared: Compared) -> Iterator[str]:
    yield "Every ± is one Monte Carlo standard error. Size is that planned, by stage."
    if compared.right_dose:
        yield from _about_go(compared)
    elif nulls := sorted({index for each in compared.designs for index in each.without_effect}):
        yield f"The type I error is the largest in {which_scenarios(compared.result, nulls)}."
    if power := compared.power:
        yield f"Power is {over_scenarios(compared, power.scenarios)}."
        if any(drugs.inactive for index in power.scenarios if (drugs := compared.result.scenarios[index].drugs)):
            yield "It is over all the drugs, the inactive ones too."
    yield f"Patients and any weeks are {over_scenarios(compared, compared.all_scenarios)}."
    if compared.designs[0].summary.meets:
        yield "In brackets are the requirements that a design fails, or that are unclear."
    if compared.recommended:
        yield "★ is recommended."


def _about_go(compared: Compared) -> Iterator[str]:
    result = compared.result
    if compared.with_worth:
        yield f"Go and the right dose are {over_scenarios(compared, compared.with_worth)}."
    else:
        yield "No scenario has a dose that is worth having, so the right dose is always none."
    by_design = {tuple(each.without_worth) for each in compared.designs if each.worths}
    nulls = sorted(set().union(*by_design))
    if not nulls:
        yield f"False go is not shown: that needs a scenario in which {Worth.NONE}."
    elif len(by_design) > 1:
        yield f"False go is a design's largest share of go in the scenarios where, by its own decision, {Worth.NONE}."
    else:
        share = "the share" if len(nulls) == 1 else "the largest share"
        yield f"False go is {share} of go in {which_scenarios(result, nulls)}, where {Worth.NONE}."
    if mixed := [index for index in compared.with_worth if result.scenarios[index].drugs]:
        inactive = sorted({drugs.inactive for index in mixed if (drugs := result.scenarios[index].drugs)} - {0})
        shares = in_prose([f"{100 * each:g}%" for each in inactive]) if 0 < len(inactive) <= _MOST_MIXES else "some"
        kinds = f"{shares} are inactive, and others may be too weak" if inactive else "some may be too weak"
        yield (
            f"In {which_scenarios(result, mixed)} each trial has a drug of its own: {kinds}. There a go for such a "
            "drug counts under go and not under false go, and choosing no dose for it counts as right."
        )


def by_scenario(compared: Compared, required: Sequence[Required]) -> Iterator[Table | str]:
    """Where they would be too many, those that a requirement names come first."""
    named = [index for each in required for index in each.scenarios]
    room = min(max(_MOST_ROWS // len(compared.designs), 1), _MOST_TABLES)
    shown = sorted(list(dict.fromkeys([*named, *compared.all_scenarios]))[:room])
    if len(shown) < len(compared.all_scenarios):
        yield f"Here there is room for {which_scenarios(compared.result, shown)}. The CSV has every scenario."
    names = numbered_names(compared.result)
    for index in shown:
        yield from _scenario_tables(compared, index, names[index])


def _scenario_tables(compared: Compared, scenario: int, name: str) -> Iterator[Table]:
    def figure(key: ComparedFigure, shown: Callable[[Figure], str] = as_percent) -> Callable[[Design], str]:
        return lambda design: shown(design.figures[scenario].compared(key) or NO_FIGURE)

    def stopped(design: Design) -> str:
        has_futility = (design.alone.request.get("plan") or {}).get("futility")
        return as_percent(design.figures[scenario].stopped or NO_FIGURE) if has_futility else MISSING

    def false_claim(design: Design) -> str:
        claims = design.figures[scenario].claims
        return as_percent(claims.false) if claims else MISSING

    if compared.right_dose:
        verdicts = {heading: figure(key) for heading, key in _SHARES.items()}
        yield _table(compared, f"{name}: the decision", verdicts | {"Phase 3 power": figure("phase3_power")})
    conduct = {
        "Effect shown": figure("reject"),
        "False claim": false_claim,
        "Stopped early": stopped,
        "Patients": figure("patients", _amount),
        "Weeks": figure("weeks", _amount),
        "Curve's MSE": lambda design: with_error(error_of(design.figures[scenario], "curve")),
    }
    yield _table(compared, f"{name}: the trial", conduct)
