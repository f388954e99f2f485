"""Which pilot size and rule does best over a study's truths, guesses and σ."""

import math
from dataclasses import dataclass

from service.reports.study.names import pilot_size
from service.schemas.simulation import Figure, ScenarioResult, SimulationResult
from service.stats.rules import RULES


@dataclass(frozen=True)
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

    def ties(self, best: "Option") -> bool:
        return self.log_mse - best.log_mse <= 2 * math.hypot(self.se, best.se)


@dataclass(frozen=True)
class Sweep:
    options: list[Option]  # the best first
    settings: int
    same_total: bool  # whether every pilot size has as many patients in all


def _total(result: SimulationResult, scenario: ScenarioResult) -> int | None:
    """Where a grid varies the total size, pilots are compared within each."""
    return pilot_size(scenario) + (scenario.stage2_n or 0) if (result.request.get("grid") or {}).get("n") else None


def sweep(result: SimulationResult, figure: str) -> Sweep | None:
    """Over the settings that were run at every pilot size. None unless there are several sizes."""
    settings: dict[str, dict[int, ScenarioResult]] = {}
    for each in result.scenarios:
        if all(rule.mse_of(figure).value and rule.mse_of(figure).se is not None for rule in each.rules.values()):
            key = repr(
                (
                    each.curve,
                    sorted(each.truth.items()),
                    sorted(each.guess.items()),
                    each.sigma,
                    each.weeks_to_response,
                    _total(result, each),
                )
            )
            settings.setdefault(key, {}).setdefault(pilot_size(each), each)
    sizes = sorted({size for setting in settings.values() for size in setting})
    complete = [setting for setting in settings.values() if len(setting) == len(sizes)]
    if len(sizes) < 2 or not complete:
        return None
    options = []
    for size in sizes:
        for rule in (name for name in result.scenarios[0].rules if not RULES[name].needs_truth):
            found = [
                (mse.value or 1, mse.se or 0) for mse in (each[size].rules[rule].mse_of(figure) for each in complete)
            ]
            mean = sum(math.log(value) for value, _ in found) / len(found)
            options.append(Option(size, rule, mean, math.hypot(*(se / value for value, se in found)) / len(found)))
    totals = [{size + (each.stage2_n or 0) for size, each in setting.items()} for setting in complete]
    ranked = sorted(options, key=lambda option: (option.log_mse, option.n1, option.rule))
    return Sweep(ranked, len(complete), all(len(total) == 1 for total in totals))
