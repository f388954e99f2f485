"""The plots of a finished simulation, by the name that `panel` takes."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from service.reports.canvas import GUIDE, SERIES, Plot, log_ticks
from service.reports.study.names import (
    Watched,
    figure_name,
    numbered_names,
    parameter_name,
    rule_name,
    scenario_names,
    watched,
)
from service.reports.study.sweep import Sweep, sweep
from service.schemas.simulation import NO_FIGURE, Figure, RuleResult, ScenarioResult, SimulationResult
from service.stats.arrays import Floats
from service.stats.rules import BENCHMARK

_HINT = "Mean squared error without adapting, over that with the rule. Above 1, adapting pays."
_MOST_PANELS, _MOST_ROWS = 24, 60


def _styles(rules: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The benchmark is grey, and the others take the colours in turn."""
    others = (rule for rule in rules if rule != BENCHMARK.name)
    return dict(zip(others, cycle(SERIES[:-1]))) | {BENCHMARK.name: SERIES[-1]}


def study_plots(result: SimulationResult, figure: str) -> dict[str, Plot]:
    plots, name = {}, figure_name(result, figure)
    if found := sweep(result, figure):
        caption = (
            f"The mean squared error of {name} over the best option's, averaged over the settings, ± 2 Monte "
            "Carlo standard errors."
        )
        plots["sweep"] = Plot(caption, [partial(_pilot_sizes, found, result.scenarios[0].rules)], 1, shared_legend=True)
    if result.scenarios[0].rules[BENCHMARK.name].reject:
        shown = result.scenarios[:_MOST_ROWS]
        panel = partial(_rejections, shown, numbered_names(result), result.request["test"]["alpha"])
        caption = "How often the test shows an effect, ± 2 Monte Carlo standard errors. The line is its level."
        plots["power"] = Plot(caption, [panel], 1, 1.1 + 0.24 * len(shown), shared_legend=True)
    plots["efficiency"] = _efficiency_plot(result, figure)
    methods = list(result.scenarios[0].rules[BENCHMARK.name].coverage)
    if methods and (quantity := watched(result, figure)):
        level = result.request.get("level", 0.95)
        plots["coverage"] = Plot(
            f"Coverage of the {100 * level:g}% intervals for {quantity.name}, ± 2 Monte Carlo standard errors.",
            [partial(_coverage, result.scenarios, method, quantity, level) for method in methods],
            columns=1 if len(result.scenarios) > 6 else 3,
            row_height=2.2,
            shared_legend=True,
            share={"sharey": True},
        )
    return plots


def _pilot_sizes(found: Sweep, rules: Iterable[str], axes: Axes) -> None:
    best = found.options[0]
    for rule, style in _styles(rules).items():
        if options := sorted((each for each in found.options if each.rule == rule), key=lambda each: each.n1):
            ratios = np.exp([each.log_mse - best.log_mse for each in options])
            errors = 2 * ratios * [each.se for each in options]
            axes.errorbar([each.n1 for each in options], ratios, errors, capsize=2, label=rule_name(rule), **style)
    axes.axhline(1, **GUIDE)
    axes.set(xlabel="Patients in the pilot", ylabel="Error over the best", yscale="log")
    log_ticks(axes.yaxis, float(np.exp(found.options[-1].log_mse - best.log_mse)))


def _efficiency_plot(result: SimulationResult, figure: str) -> Plot:
    scenarios = result.scenarios
    caption = (
        f"Efficiency over not adapting, on the mean squared error of {figure_name(result, figure)}, ± 2 Monte "
        f"Carlo standard errors. Above 1, adapting pays."
    )
    groups: dict[str, list[ScenarioResult]] = {}
    for label, scenario in zip(scenario_names(result, guess=False), scenarios, strict=True):
        groups.setdefault(label, []).append(scenario)
    guessed = [name for name in result.parameters if len({each.guess.get(name) for each in scenarios}) > 1]
    if len(guessed) == 1 and len(groups) < len(scenarios) and all(guessed[0] in each.guess for each in scenarios):
        panels = [partial(_against_guess, label, group, guessed[0], figure) for label, group in groups.items()]
        cut = f" The first {_MOST_PANELS} of {len(panels)} settings are shown." * (len(panels) > _MOST_PANELS)
        return Plot(
            caption + cut, panels[:_MOST_PANELS], 2 if len(panels) <= 8 else 3, 2.5, shared_legend=True, hint=_HINT
        )
    shown = scenarios[:_MOST_ROWS]
    cut = f" The first {_MOST_ROWS} of {len(scenarios)} scenarios are shown." * (len(scenarios) > _MOST_ROWS)
    panel = partial(_by_scenario, shown, numbered_names(result)[:_MOST_ROWS], figure)
    return Plot(caption + cut, [panel], 1, 1.1 + 0.24 * len(shown), shared_legend=True, hint=_HINT)


def _series(
    scenarios: Sequence[ScenarioResult], rule: str, read: Callable[[RuleResult], Figure]
) -> tuple[Floats, Floats]:
    found = [read(each.rules[rule]) for each in scenarios]
    return np.array([each.value for each in found], dtype=float), 2 * np.array([each.se for each in found], dtype=float)


def _adaptive(scenarios: Sequence[ScenarioResult]) -> list[str]:
    return [rule for rule in scenarios[0].rules if rule != BENCHMARK.name] or [BENCHMARK.name]


def _against_guess(label: str, group: list[ScenarioResult], name: str, figure: str, axes: Axes) -> None:
    group = sorted(group, key=lambda each: each.guess[name])
    x, reach = np.array([each.guess[name] for each in group]), [1.0]
    for rule in _adaptive(group):
        y, error = _series(group, rule, lambda found: found.efficiency[figure])
        style = _styles(group[0].rules)[rule]
        low = np.maximum(y - error, y / 3)  # a log scale has no room for a band that reaches 0
        axes.plot(x, y, label=rule_name(rule), markersize=3.5, **style)
        axes.fill_between(x, low, y + error, color=style["color"], alpha=0.2, linewidth=0)
        reach += [*low[y > 0], *(y + error)[y > 0]]
    axes.axhline(1, **GUIDE)
    if x[0] <= group[0].truth.get(name, np.nan) <= x[-1]:
        axes.axvline(group[0].truth[name], linestyle=":", **GUIDE)
    if x[0] > 0 and x[-1] > 20 * x[0]:
        axes.set_xscale("log")
        log_ticks(axes.xaxis, x[-1] / x[0] * 4)
    axes.set(
        title=textwrap.fill(label, 34), xlabel=f"Guess of {parameter_name(name)}", ylabel="Efficiency", yscale="log"
    )
    log_ticks(axes.yaxis, np.nanmax(reach) / np.nanmin(reach))


def _by_scenario(scenarios: Sequence[ScenarioResult], labels: list[str], figure: str, axes: Axes) -> None:
    rules, reach = _adaptive(scenarios), [1.0]
    for index, rule in enumerate(rules):
        x, error = _series(scenarios, rule, lambda found: found.efficiency[figure])
        rows = np.arange(len(scenarios)) + 0.5 * (index + 0.5) / len(rules) - 0.25
        axes.errorbar(
            x,
            rows,
            xerr=[np.minimum(error, 2 * x / 3), error],
            label=rule_name(rule),
            **_styles(rules)[rule] | {"linestyle": "none"},
        )
        reach += list(x[x > 0])
    axes.axvline(1, **GUIDE)
    _scenario_axis(labels, axes)
    axes.set(xlabel="Efficiency", xscale="log")
    log_ticks(axes.xaxis, max(reach) / min(reach))


def _scenario_axis(labels: list[str], axes: Axes) -> None:
    names = [label[:55] + "…" * (len(label) > 55) for label in labels]
    axes.set_yticks(range(len(labels)), names, fontsize=8)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(axis="y", color="#EEEEEE")


def _rejections(scenarios: Sequence[ScenarioResult], labels: list[str], alpha: float, axes: Axes) -> None:
    rules = list(scenarios[0].rules)
    for index, rule in enumerate(rules):
        x, error = _series(scenarios, rule, lambda found: found.reject or NO_FIGURE)
        rows = np.arange(len(scenarios)) + 0.5 * (index + 0.5) / len(rules) - 0.25
        axes.errorbar(x, rows, xerr=error, label=rule_name(rule), **_styles(rules)[rule] | {"linestyle": "none"})
    axes.axvline(alpha, **GUIDE)
    _scenario_axis(labels[: len(scenarios)], axes)
    axes.set(xlabel="Share of trials that show an effect", xlim=(0, 1.02))


def _coverage(scenarios: Sequence[ScenarioResult], method: str, quantity: Watched, level: float, axes: Axes) -> None:
    rules = list(scenarios[0].rules)
    for index, rule in enumerate(rules):
        y, error = _series(scenarios, rule, partial(quantity.coverage, method))
        x = 1 + np.arange(len(scenarios)) + 0.6 * (index + 0.5) / len(rules) - 0.3
        look = _styles(rules)[rule] | {
            "linestyle": "none",
            "markersize": 4 if len(scenarios) < 25 else 2.5,
            "elinewidth": 0.6,
        }
        axes.errorbar(x, y, error if len(scenarios) <= 100 else None, label=rule_name(rule), **look)
    axes.axhline(level, **GUIDE)
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    axes.set(
        title=textwrap.fill(f"{method} interval for {quantity.name}", 36),
        xlabel="Scenario",
        ylabel="Coverage",
        xlim=(0.4, len(scenarios) + 0.6),
    )
