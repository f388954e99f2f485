"""The method, in the words that every report uses."""

from collections.abc import Iterable

from service.reports.digits import number, values
from service.schemas.outputs import ModelUsed, Priors, TargetEcho
from service.stats.curves.builtin import FAMILIES
from service.stats.intervals import METHODS
from service.stats.rules import RULES


def about_model(model: ModelUsed) -> str:
    formula = model.formula or FAMILIES[model.name].formula
    bounds = "; ".join(
        f"{name} from {number(lower)} to {number(upper)}" for name, (lower, upper) in model.bounds.items()
    )
    return (
        f"The mean response is `{formula}`, with normal errors of one variance. "
        f"Estimates are the global maximum of the likelihood{f', with {bounds}' if bounds else ''}."
        + (f" Held fixed: {values(model.fixed)}." if model.fixed else "")
    )


def about_rules(rules: Iterable[str], prior: Priors = None) -> str:
    text = " ".join(f"The `{rule}` rule {RULES[rule].description}." for rule in rules)
    for name, used in (prior or {}).items():
        shape = (
            f"log-normal with median {number(used.median)} and log SD {number(used.log_sd)}" if used.log_sd else "flat"
        )
        text += f" The prior for {name} is {shape}."
    return text


def about_intervals(methods: Iterable[str]) -> list[str]:
    return [METHODS[method].description for method in methods]


def target_name(target: TargetEcho) -> str:
    return {
        "ed": f"Dose with {100 * (target.fraction or 0):g}% of the largest effect",
        "td": f"Dose with an effect of {number(target.effect)}",
        "dose": f"Dose with a response of {number(target.response)}",
        "effect": f"Effect at dose {number(target.dose)}",
        "mean": f"Response at dose {number(target.dose)}",
    }[target.kind]
