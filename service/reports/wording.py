"""The method, in the words that every report uses."""

from collections.abc import Iterable

from service.reports.digits import number, values
from service.schemas.outputs import ModelUsed, Priors, TargetEcho
from service.stats.models import FAMILIES

_RULES = {
    "fixed": "repeats the pilot's design",
    "local": "places patients where they are best if the estimate, or before any data the guess, is right",
    "bias_corrected": "places patients where they are best at the pilot's estimate less its first-order bias",
    "posterior": "places patients where they are best on average over the prior and, if there is one, the pilot",
    "oracle": "places patients where they are best at the truth, as a yardstick that no real trial can use",
}
INTERVALS = {
    "wald": "The Wald interval is the estimate ± a multiple of its standard error, for the doses that were given.",
    "mixture": "The mixture interval (Flournoy, May and Tommasi, arXiv:1812.03970, Theorem 2) allows for stage 2 "
    "having "
    "been placed on the pilot, by redrawing the pilot and applying the rule again.",
    "profile": "The profile interval holds every value that a likelihood-ratio test accepts. It covers best in "
    "simulation, and is the one to report.",
}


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
    text = " ".join(f"The `{rule}` rule {_RULES[rule]}." for rule in rules)
    for name, used in (prior or {}).items():
        shape = (
            f"log-normal with median {number(used.median)} and log SD {number(used.log_sd)}" if used.log_sd else "flat"
        )
        text += f" The prior for {name} is {shape}."
    return text


def target_name(target: TargetEcho) -> str:
    if target.fraction:
        return f"Dose with {100 * target.fraction:g}% of the largest effect"
    return (
        f"Dose with an effect of {number(target.effect)}" if target.effect else f"Effect at dose {number(target.dose)}"
    )
