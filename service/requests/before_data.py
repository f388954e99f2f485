"""The allocation of a rule that aims at a decision, before any data."""

from service.errors import InvalidInputError
from service.stats.bayes.decision import Decision
from service.stats.bayes.posterior import BayesianCurve
from service.stats.rules.allocation import Allocation, allocate_on_prior
from service.stats.rules.rule import Rule


def read_allocation_on_prior(
    rule: Rule,
    bayes: BayesianCurve,
    decision: Decision,
    *,
    sigma: float | None,
    placebo: float | None,
    block: int | None,
    pointer: str,
) -> Allocation:
    """`pointer` is to the object that has the fields `sigma` and `placebo`."""
    if rule.endpoint.has_sigma:
        if placebo is not None:
            raise InvalidInputError(f"{pointer}/placebo", "This is the rate of a binary endpoint. Remove it.")
        if sigma is None:
            raise InvalidInputError(
                f"{pointer}/sigma",
                f"Before any data, the `{rule.name}` rule needs the SD of a response that you expect. Give it.",
            )
        return allocate_on_prior(rule, bayes, decision, sigma=sigma, placebo=0.0, block=block)
    if sigma is not None:
        raise InvalidInputError(f"{pointer}/sigma", "A binary endpoint has no σ. Give the `placebo` rate instead.")
    if placebo is None:
        raise InvalidInputError(
            f"{pointer}/placebo",
            f"Before any data, the `{rule.name}` rule needs the response rate that you expect on placebo. Give 0.2 "
            "for 20%.",
        )
    if not 0 < placebo + decision.effect < 1:
        raise InvalidInputError(
            f"{pointer}/placebo",
            f"From this rate, an effect of {decision.effect:g} would leave 0 to 1. Change it, or `decision.effect`.",
        )
    return allocate_on_prior(rule, bayes, decision, sigma=1.0, placebo=placebo, block=block)
