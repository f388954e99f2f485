"""Which pilot size and rule does best over a study's truths, guesses and σ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from service.reports.study.comparisons import CONFIDENCE
from service.reports.study.settings import error_of, has_two_stages, simulated_rules, stage1_size, true_arms
from service.schemas.simulation import Figure, ScenarioResult, SimulationResult
from service.stats.rules import RULES

Setting = dict[int, ScenarioResult]  # the scenarios that differ in nothing but the pilot's size, by that size


@dataclass(frozen=True, kw_only=True)
class Option:
    """Its MSE is the geometric mean over the settings, so that no one setting dominates it."""

    n1: int
    rule: str
    log_mse: float
    se: float  # of `log_mse`

    def over(self, best: "Option") -> Figure:
        """The ratio of the two MSEs. The error treats them as independent, which overstates it for one pilot size."""
        ratio = math.exp(self.log_mse - best.log_mse)
        return Figure(value=ratio, se=0.0 if self is best else ratio * math.hypot(self.se, best.se))


@dataclass(frozen=True, kw_only=True)
class Sweep:
    options: list[Option]  # the best first
    settings: int
    same_total: bool  # whether every pilot size has as many patients in all

    @property
    def best(self) -> Option:
        return self.options[0]

    def ties(self, option: Option) -> bool:
        """Whether it is within Monte Carlo error of the best, allowing for the number of options (Bonferroni)."""
        critical_value = -float(special.ndtri((1 - CONFIDENCE) / (2 * (len(self.options) - 1))))
        return option.log_mse - self.best.log_mse <= critical_value * math.hypot(option.se, self.best.se)


def sweep(result: SimulationResult, figure: str) -> Sweep | None:
    """Over the settings that were run at every pilot size. None unless there are several sizes."""
    settings: dict[str, Setting] = {}
    for scenario in result.scenarios:
        errors = [error_of(each, figure) for each in scenario.rules.values()]
        if has_two_stages(scenario) and all(each.value and each.se is not None for each in errors):
            setting = settings.setdefault(_setting_key(result, scenario), {})
            setting.setdefault(stage1_size(scenario), scenario)
    sizes = sorted({size for setting in settings.values() for size in setting})
    complete = [setting for setting in settings.values() if len(setting) == len(sizes)]
    if len(sizes) < 2 or not complete:
        return None
    rules = [rule for rule in simulated_rules(result) if not RULES[rule].needs_truth]
    options = [_option(complete, n1=size, rule=rule, figure=figure) for size in sizes for rule in rules]
    return Sweep(
        options=sorted(options, key=lambda option: (option.log_mse, option.n1, option.rule)),
        settings=len(complete),
        same_total=all(len(set(map(_total, setting.values()))) == 1 for setting in complete),
    )


def _setting_key(result: SimulationResult, scenario: ScenarioResult) -> str:
    """Where a grid varies the total size, pilots are compared within each."""
    grid = result.request.get("grid") or {}
    held = {
        "curve": scenario.curve,
        "truth": sorted(scenario.truth.items()),
        "arms": true_arms(scenario),
        "drugs": scenario.drugs,
        "guess": sorted(scenario.guess.items()),
        "sigma": scenario.sigma,
        "wait": scenario.weeks_to_response,
        "total": _total(scenario) if grid.get("n") else None,
    }
    return repr(held)


def _total(scenario: ScenarioResult) -> int:
    return stage1_size(scenario) + (scenario.stage2_n or 0)


def _option(settings: Sequence[Setting], *, n1: int, rule: str, figure: str) -> Option:
    errors = [error_of(setting[n1].rules[rule], figure) for setting in settings]
    logs = [math.log(each.value or 1) for each in errors]
    log_errors = [(each.se or 0) / (each.value or 1) for each in errors]
    return Option(n1=n1, rule=rule, log_mse=sum(logs) / len(logs), se=math.hypot(*log_errors) / len(logs))
