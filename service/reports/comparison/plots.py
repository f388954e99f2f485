"""The plot of a comparison: its chief measure against the mean patients, a line for each design."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from service.reports.canvas import GUIDE, Plot, legend_label, style_of
from service.reports.comparison.designs import Compared, Design
from service.reports.comparison.matching import best_at_one_size, measured_lines
from service.reports.comparison.tables import over_scenarios
from service.reports.study.names import capitalised
from service.reports.study.settings import error_of
from service.schemas.simulation import Figure

_MOST_NAMED = 10  # lines. The others are grey
_LONGEST_LABEL = 32
_BARS = "± 2 Monte Carlo standard errors"

Line = Sequence[Design]


def comparison_plots(compared: Compared) -> dict[str, Plot]:
    if not compared.measures:
        return {"designs": _error_plot(compared)}
    measure = compared.measures[0]
    best = best_at_one_size(compared, measure)
    lines = measured_lines(compared, measure)
    by_merit = sorted(lines, key=lambda line: -max(map(measure.value, line)))
    one_stage = [line for line in by_merit if line[0].has_one_stage][:1]
    marked = [line for line in lines if best in line or compared.recommended in line]
    named = list({line[0]: line for line in [*marked, *one_stage, *by_merit]})[:_MOST_NAMED]
    name = capitalised(measure.name.removeprefix("the "))

    def panel(axes: Axes) -> None:
        _draw_lines(axes, compared=compared, lines=lines, named=named, read=measure.of, label=name)
        axes.axhline(measure.value(best), **GUIDE)
        axes.yaxis.set_major_formatter(PercentFormatter(1))

    caption = (
        f"{name}, {over_scenarios(compared, measure.scenarios)}, against the mean patients, {_BARS}. A line joins a "
        f"design's sizes. The level line is that of row {best.index + 1}."
    )
    return {"designs": _plot(caption, panel, lines)}


def _error_plot(compared: Compared) -> Plot:
    """For designs that have no right dose or power to compare."""
    scenario = compared.all_scenarios[0]
    panel = partial(
        _draw_lines,
        compared=compared,
        lines=compared.lines,
        named=[line[0] for line in compared.lines[:_MOST_NAMED]],
        read=lambda design: error_of(design.figures[scenario], "curve"),
        label="Mean squared error of the curve",
    )
    caption = f"The mean squared error of the curve in scenario {scenario + 1}, against the mean patients, {_BARS}."
    return _plot(caption, panel, compared.lines)


def _plot(caption: str, panel: Callable[[Axes], None], lines: Sequence[Line]) -> Plot:
    if len(lines) > _MOST_NAMED:
        caption += f" Of {len(lines):,} lines {_MOST_NAMED} are named, and the others are grey."
    return Plot(caption, [panel], columns=1, row_height=4.2)


def _draw_lines(
    axes: Axes,
    *,
    compared: Compared,
    lines: Sequence[Line],
    named: Sequence[Design],
    read: Callable[[Design], Figure],
    label: str,
) -> None:
    """`named` has the first design of each line that is in the legend."""
    styles = map(style_of, range(len(named)))
    for line in lines:
        known = [each for each in line if read(each).value is not None]
        patients = [each.patients for each in known]
        values = [read(each).value or 0 for each in known]
        if line[0] in named:
            bars = [2 * (read(each).se or 0) for each in known]
            axes.errorbar(patients, values, yerr=bars, elinewidth=0.7, label=_label(line), **next(styles))
        else:
            axes.plot(patients, values, color="#BBBBBB", marker=".", linewidth=0.6, zorder=1)
    if (best := compared.recommended) and (value := read(best).value) is not None:
        axes.plot(best.patients, value, "*", color="black", fillstyle="none", markersize=17, label="Recommended")
    axes.set(xlabel="Patients enrolled, on average", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), labelspacing=0.8)


def _label(line: Line) -> str:
    """It starts with the number of its first row in the table, since labels may be alike or cut short."""
    design = min(line, key=lambda each: each.index)
    label = design.label if len(design.label) <= _LONGEST_LABEL else f"{design.label[:_LONGEST_LABEL]}…"
    return legend_label(f"{design.index + 1}. {label}{design.line_name.removeprefix(design.label)}")
