"""The method, in the words that every report uses."""

from collections.abc import Iterable, Sequence

from service.reports.digits import number, printable, values
from service.reports.units import NO_UNIT, DoseUnit, listed
from service.schemas.candidates import CandidateUsed
from service.schemas.outputs import DesignArm, ModelUsed, Priors, TargetEcho
from service.schemas.simulation import PilotArm
from service.stats.curves.builtin import FAMILIES
from service.stats.endpoints.endpoint import Endpoint
from service.stats.intervals import METHODS
from service.stats.rules import RULES


def about_curves(curves: Sequence[ModelUsed], endpoint: Endpoint) -> list[str]:
    """Of one model, or of candidates."""
    data = f"The responses {endpoint.description}. Estimates are the global maximum of the likelihood."
    candidates = [each for each in curves if isinstance(each, CandidateUsed)]
    if not candidates:
        return [f"{data} The curve is `{formula(curves[0])}`{_limits(curves[0])}"]
    averaging = (
        f"{data} The curve is one of the candidates below. Each curve's weight is its prior weight times "
        "exp(−AIC/2), normalised. Targets are read off the weighted mean of the fitted curves."
    )
    return [averaging, *map(_about_candidate, candidates)]


def _about_candidate(candidate: CandidateUsed) -> str:
    guess = f" and the guess {values(candidate.guess)}" if candidate.guess else ""
    return (
        f"{printable(candidate.label)} has the prior weight {number(candidate.weight)}{guess}. "
        f"It is `{formula(candidate)}`{_limits(candidate)}"
    )


def formula(model: ModelUsed) -> str:
    return model.formula or FAMILIES[model.name].formula


def _limits(model: ModelUsed) -> str:
    bounds = "; ".join(f"{name} from {number(low)} to {number(high)}" for name, (low, high) in model.bounds.items())
    text = f", with {bounds}." if bounds else "."
    if model.fixed:
        text += f" Held fixed: {values(model.fixed)}."
    return text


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


def target_name(target: TargetEcho, unit: DoseUnit = NO_UNIT) -> str:
    name = {
        "ed": f"Dose with {100 * (target.fraction or 0):g}% of the largest effect",
        "td": f"Dose with an effect of {number(target.effect)}",
        "dose": f"Dose with a response of {number(target.response)}",
        "effect": f"Effect at {unit.dose(target.dose)}",
        "mean": f"Response at {unit.dose(target.dose)}",
    }[target.kind]
    return f"{name}, in log odds" if target.scale == "logit" else name


def is_dose(target: TargetEcho) -> bool:
    """The other kinds are read off the curve at a dose that is given."""
    return target.dose is None


def arms_in_words(arms: Sequence[DesignArm | PilotArm], unit: DoseUnit = NO_UNIT) -> str:
    if len(arms) > 8:
        return unit.amount(f"{len(arms)} doses from {number(arms[0].dose)} to {number(arms[-1].dose)}")
    return listed(f"{arm.n:,} at {unit.dose(arm.dose)}" for arm in arms)
