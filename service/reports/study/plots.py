"""The plots of a finished simulation, by the name that `panel` takes."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from service.reports.canvas import GUIDE, SERIES, Plot, log_ticks, say
from service.reports.study.names import (
    Covered,
    covered_quantity,
    figure_name,
    numbered_names,
    parameter_name,
    rule_name,
    scenario_names,
)
from service.reports.study.settings import (
    effect_test_of,
    error_of,
    first_figures,
    fits_curves,
    has_interim,
    simulated_rules,
)
from service.reports.study.sweep import Sweep, sweep
from service.schemas.simulation import NO_FIGURE, ComparedFigure, Figure, RuleResult, ScenarioResult, SimulationResult
from service.stats.arrays import Floats
from service.stats.rules import BENCHMARK

_HINT = "Mean squared error without adapting, over that with the rule. Above 1, the rule does better."
_BARS = "± 2 Monte Carlo standard errors"
_MOST_PANELS = 24
_MOST_ROWS = 60
_LONGEST_LABEL = 55
_NO_LINE = {"linestyle": "none"}


def study_plots(result: SimulationResult, figure: str) -> dict[str, Plot]:
    plots = {}
    if found := sweep(result, figure):
        plots["sweep"] = _sweep_plot(result, found, figure)
    if first_figures(result).decision:
        plots["decision"] = _decision_plot(result)
    if first_figures(result).reject:
        plots["power"] = _power_plot(result)
    if has_interim(result) and fits_curves(result):
        plots["efficiency"] = _efficiency_plot(result, figure)
    else:
        plots["error"] = _error_plot(result, figure)
    if first_figures(result).coverage and (quantity := covered_quantity(result, figure)):
        plots["coverage"] = _coverage_plot(result, quantity)
    return plots


class _Series(NamedTuple):
    """A figure over some scenarios, with NaN where one lacks it."""

    values: Floats
    bars: Floats


def _series(scenarios: Sequence[ScenarioResult], rule: str, read: Callable[[RuleResult], Figure | None]) -> _Series:
    figures = [read(each.rules[rule]) or NO_FIGURE for each in scenarios]
    values = np.array([each.value for each in figures], dtype=float)
    errors = np.array([each.se for each in figures], dtype=float)
    return _Series(values=values, bars=2 * errors)


def _style(result: SimulationResult, rule: str) -> dict[str, Any]:
    """The benchmark is grey, and the others take the colours in turn. A trial of one stage has no rule to name."""
    if not has_interim(result):
        return SERIES[0]
    others = [each for each in simulated_rules(result) if each != BENCHMARK.name]
    styles = dict(zip(others, cycle(SERIES[:-1]))) | {BENCHMARK.name: SERIES[-1]}
    return styles[rule] | {"label": rule_name(rule)}


def _offsets(rules: Sequence[str], width: float) -> dict[str, float]:
    """From a scenario's position on its axis, so that the rules' markers stand apart."""
    return {rule: width * ((index + 0.5) / len(rules) - 0.5) for index, rule in enumerate(rules)}


def _compared_rules(result: SimulationResult) -> list[str]:
    return [rule for rule in simulated_rules(result) if rule != BENCHMARK.name] or [BENCHMARK.name]


def _row_plot(result: SimulationResult, caption: str, *panels: Callable[[Axes], None], hint: str | None = None) -> Plot:
    """For panels, side by side, with a row for each scenario."""
    count = len(result.scenarios)
    if count > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS} of {count} scenarios are shown."
    height = 1.1 + 0.24 * min(count, _MOST_ROWS)
    return Plot(
        caption, panels, row_height=height, shared_legend=has_interim(result), hint=hint, share={"sharey": True}
    )


def _draw_rows(
    axes: Axes,
    result: SimulationResult,
    rules: Sequence[str],
    read: Callable[[RuleResult], Figure | None],
    *,
    log_scale: bool = False,
) -> Floats:
    """A row for each scenario, with a marker for each rule. Returns the values that were drawn."""
    scenarios = result.scenarios[:_MOST_ROWS]
    rows = np.arange(len(scenarios))
    drawn = []
    for rule, offset in _offsets(rules, width=0.5).items():
        values, bars = _series(scenarios, rule, read)
        left = np.minimum(bars, 2 * values / 3) if log_scale else bars  # a log scale has no room for a bar to 0
        axes.errorbar(values, rows + offset, xerr=[left, bars], **_style(result, rule) | _NO_LINE)
        drawn.append(values)
    names = numbered_names(result)[:_MOST_ROWS]
    labels = [name if len(name) <= _LONGEST_LABEL else f"{name[:_LONGEST_LABEL]}…" for name in names]
    axes.set_yticks(rows, labels, fontsize=8)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(axis="y", color="#EEEEEE")
    return np.concatenate(drawn)


def _sweep_plot(result: SimulationResult, found: Sweep, figure: str) -> Plot:
    def panel(axes: Axes) -> None:
        for rule in simulated_rules(result):
            if options := sorted((each for each in found.options if each.rule == rule), key=lambda each: each.n1):
                ratios = np.exp([each.log_mse - found.best.log_mse for each in options])
                bars = 2 * ratios * [each.se for each in options]
                axes.errorbar([each.n1 for each in options], ratios, yerr=bars, capsize=2, **_style(result, rule))
        axes.axhline(1, **GUIDE)
        axes.set(xlabel="Patients in the pilot", ylabel="Error over the best", yscale="log")
        log_ticks(axes.yaxis, float(np.exp(found.options[-1].log_mse - found.best.log_mse)))

    name = figure_name(result, figure)
    caption = f"The mean squared error of {name} over the best option's, averaged over the settings, {_BARS}."
    return Plot(caption, [panel], columns=1, shared_legend=True)


def _decision_plot(result: SimulationResult) -> Plot:
    def panel(name: ComparedFigure, label: str, axes: Axes) -> None:
        _draw_rows(axes, result, simulated_rules(result), lambda each: each.compared(name))
        axes.set(xlabel=label, xlim=(-0.02, 1.02))

    go = partial(panel, "go", "Share with a go")
    right_dose = partial(panel, "right_dose", "Share with the right dose")
    return _row_plot(result, f"How often a trial ends in a go, and in the right dose, {_BARS}.", go, right_dose)


def _power_plot(result: SimulationResult) -> Plot:
    def panel(axes: Axes) -> None:
        _draw_rows(axes, result, simulated_rules(result), lambda each: each.reject)
        axes.axvline(effect_test_of(result)["alpha"], **GUIDE)
        axes.set(xlabel="Share of trials that show an effect", xlim=(0, 1.02))

    return _row_plot(result, f"How often the test shows an effect, {_BARS}. The line is its level.", panel)


def _error_plot(result: SimulationResult, figure: str) -> Plot:
    name = figure_name(result, figure)

    def panel(axes: Axes) -> None:
        if all(error_of(each.rules[BENCHMARK.name], figure).value is None for each in result.scenarios):
            say(axes, f"The error of {name} could not be measured.")
            return
        _draw_rows(axes, result, simulated_rules(result), lambda each: error_of(each, figure))
        axes.set_xlabel(f"Mean squared error of {name}")
        axes.set_xlim(left=0)

    return _row_plot(result, f"The mean squared error of {name}, {_BARS}.", panel)


def _efficiency_plot(result: SimulationResult, figure: str) -> Plot:
    """Against the guess where one parameter's guess varies, and else by scenario."""
    scenarios = result.scenarios
    caption = (
        f"Efficiency over the fixed design, on the mean squared error of {figure_name(result, figure)}, {_BARS}. "
        "Above 1, the rule does better."
    )
    groups: dict[str, list[ScenarioResult]] = {}
    for label, scenario in zip(scenario_names(result, with_guess=False), scenarios, strict=True):
        groups.setdefault(label, []).append(scenario)
    varied = [name for name in result.parameters if len({each.guess.get(name) for each in scenarios}) > 1]
    one_guess_varies = len(varied) == 1 and all(varied[0] in each.guess for each in scenarios)
    if not one_guess_varies or len(groups) == len(scenarios):
        return _row_plot(result, caption, partial(_efficiency_by_scenario, result=result, figure=figure), hint=_HINT)
    panels = [
        partial(_efficiency_against_guess, result=result, group=group, title=label, guessed=varied[0], figure=figure)
        for label, group in groups.items()
    ]
    if len(panels) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of {len(panels)} settings are shown."
    columns = 2 if len(panels) <= 8 else 3
    return Plot(caption, panels[:_MOST_PANELS], columns=columns, row_height=2.5, shared_legend=True, hint=_HINT)


def _efficiency_by_scenario(axes: Axes, *, result: SimulationResult, figure: str) -> None:
    drawn = _draw_rows(axes, result, _compared_rules(result), lambda each: each.efficiency[figure], log_scale=True)
    axes.axvline(1, **GUIDE)
    axes.set(xlabel="Efficiency", xscale="log")
    shown = [1.0, *drawn[drawn > 0]]
    log_ticks(axes.xaxis, max(shown) / min(shown))


def _efficiency_against_guess(
    axes: Axes, *, result: SimulationResult, group: list[ScenarioResult], title: str, guessed: str, figure: str
) -> None:
    group = sorted(group, key=lambda each: each.guess[guessed])
    guesses = np.array([each.guess[guessed] for each in group])
    shown = [1.0]
    for rule in _compared_rules(result):
        values, bars = _series(group, rule, lambda each: each.efficiency[figure])
        style = _style(result, rule)
        lower = np.maximum(values - bars, values / 3)  # a log scale has no room for a band that reaches 0
        upper = values + bars
        axes.plot(guesses, values, markersize=3.5, **style)
        axes.fill_between(guesses, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
        shown += [*lower[values > 0], *upper[values > 0]]
    axes.axhline(1, **GUIDE)
    truth = group[0].truth.get(guessed, np.nan)
    if guesses[0] <= truth <= guesses[-1]:
        axes.axvline(truth, linestyle=":", **GUIDE)
    if guesses[0] > 0 and guesses[-1] > 20 * guesses[0]:
        axes.set_xscale("log")
        log_ticks(axes.xaxis, guesses[-1] / guesses[0] * 4)
    axes.set_title(textwrap.fill(title, 34))
    axes.set(xlabel=f"Guess of {parameter_name(guessed)}", ylabel="Efficiency", yscale="log")
    log_ticks(axes.yaxis, np.nanmax(shown) / np.nanmin(shown))


def _coverage_plot(result: SimulationResult, quantity: Covered) -> Plot:
    level = result.request.get("level", 0.95)
    count = len(result.scenarios)
    methods = list(first_figures(result).coverage)

    def panel(method: str, axes: Axes) -> None:
        marks = {"markersize": 4 if count < 25 else 2.5, "elinewidth": 0.6} | _NO_LINE
        for rule, offset in _offsets(simulated_rules(result), width=0.6).items():
            values, bars = _series(result.scenarios, rule, partial(quantity.coverage, method))
            positions = 1 + np.arange(count) + offset
            axes.errorbar(positions, values, yerr=bars if count <= 100 else None, **_style(result, rule) | marks)
        axes.axhline(level, **GUIDE)
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
        axes.set_title(textwrap.fill(f"{method} interval for {quantity.name}", 72 if len(methods) == 1 else 36))
        axes.set(xlabel="Scenario", ylabel="Coverage", xlim=(0.4, count + 0.6))

    return Plot(
        f"Coverage of the {100 * level:g}% intervals for {quantity.name}, {_BARS}.",
        [partial(panel, method) for method in methods],
        columns=1 if count > 6 else 3,
        row_height=2.2,
        shared_legend=has_interim(result),
        share={"sharey": True},
    )
