"""How a trial's report words and prints its responses: one class for each link, and one for each form of data."""

from collections.abc import Iterator
from typing import ClassVar

from service.reports.chances import chance
from service.reports.digits import MISSING, number
from service.schemas.bayes import Credible, TargetPosterior
from service.schemas.testing import Comparison
from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.likelihood import BINOMIAL, GAUSSIAN, Likelihood
from service.stats.links import IDENTITY, LOGIT, Link


class Scale:
    """Of a response that is measured."""

    response: ClassVar[str] = "the response"
    curve: ClassVar[str] = "The mean response"
    unit_of_priors: ClassVar[str] = ""
    unit_of_effects: ClassVar[str] = ""
    effect_header: ClassVar[str] = "Effect"
    effect_axis: ClassVar[str] = "Effect"

    def size(self, effect: float) -> str:
        """Without its sign."""
        return number(abs(effect))

    def effects(self, found: Credible) -> list[str]:
        """The estimate and its limits."""
        return to_warranted_digits(found)

    def means(self, found: Credible) -> list[str]:
        return to_warranted_digits(found)

    def about_prior_mean(self, mean: float) -> str:
        """A sentence to follow it, where it is not on the response's own scale."""
        return ""


class _Probabilities(Scale):
    response = "the chance of a response"
    curve = "The log odds of a response"
    unit_of_priors = ", in log odds"
    unit_of_effects = " percentage points"
    effect_header = "Effect, in points"
    effect_axis = "Difference in the chance of a response"

    def size(self, effect: float) -> str:
        return f"{number(100 * abs(effect))}{self.unit_of_effects}"

    def effects(self, found: Credible) -> list[str]:
        return [_in_points(each) for each in (found.estimate, found.lower, found.upper)]

    def means(self, found: Credible) -> list[str]:
        return [chance(each, 1) for each in (found.estimate, found.lower, found.upper)]

    def about_prior_mean(self, mean: float) -> str:
        return f" That mean is a response rate of {chance(LOGIT.response(floats([mean]))[0])}."


class ArmFormat:
    """For the means of measured responses."""

    def column(self, arms: Arms) -> tuple[str, list[str]]:
        """The header and the cells for one stage's arms."""
        if arms.over_placebo:
            return "Over placebo", _to_resolution(arms.mean[:, 0])
        return "Adjusted mean" if arms.adjustment else "Mean response", _to_resolution(arms.mean[:, 0])

    def compared_header(self, *, adjusted: bool) -> str:
        return "Adjusted mean" if adjusted else "Mean"

    def compared(self, row: Comparison) -> list[str]:
        """The mean and its SE, the difference and its SE, and the interval."""
        error = row.difference_se
        interval = MISSING if row.lower is None else f"{number(row.lower, error)} to {number(row.upper, error)}"
        mean = number(row.mean, row.se)
        return [mean, _three_digits(row.se), number(row.difference, error), _three_digits(error), interval]

    def about_differences(self) -> Iterator[str]:
        yield from ()

    def about_blocks(self, arms: Arms) -> Iterator[str]:
        if not arms.over_placebo:
            yield "The means are at the blocks' average level."


class _LogOdds(ArmFormat):
    """For estimates from a logistic regression."""

    def column(self, arms: Arms) -> tuple[str, list[str]]:
        return LOGIT.predictor_name, _to_resolution(arms.mean[:, 0])

    def compared_header(self, *, adjusted: bool) -> str:
        return LOGIT.predictor_name

    def about_differences(self) -> Iterator[str]:
        yield "Differences are log odds ratios."


class _Counts(ArmFormat):
    def column(self, arms: Arms) -> tuple[str, list[str]]:
        pairs = zip(arms.n[:, 0], arms.mean[:, 0], strict=True)
        return "Responders", [f"{n * rate:,.0f} ({rate:.1%})" for n, rate in pairs]

    def compared_header(self, *, adjusted: bool) -> str:
        return "Responders, %"

    def compared(self, row: Comparison) -> list[str]:
        interval = MISSING if row.lower is None else f"{_in_points(row.lower)} to {_in_points(row.upper)}"
        return [*map(_in_points, (row.mean, row.se, row.difference, row.difference_se)), interval]

    def about_differences(self) -> Iterator[str]:
        yield "Differences are in percentage points, with Miettinen and Nurminen's score intervals and tests."

    def about_blocks(self, arms: Arms) -> Iterator[str]:
        yield "The rates pool the blocks, so a difference need not be that of two rates."


SCALES: dict[Link, Scale] = {IDENTITY: Scale(), LOGIT: _Probabilities()}
ARM_FORMATS: dict[tuple[Link, Likelihood], ArmFormat] = {
    (IDENTITY, GAUSSIAN): ArmFormat(),
    (LOGIT, GAUSSIAN): _LogOdds(),
    (LOGIT, BINOMIAL): _Counts(),
}


def to_warranted_digits(found: Credible | TargetPosterior) -> list[str]:
    """The estimate and its limits, to the digits that the interval's width warrants."""
    error = None if found.lower is None or found.upper is None else (found.upper - found.lower) / 4
    return [number(each, error) for each in (found.estimate, found.lower, found.upper)]


def _to_resolution(means: Floats) -> list[str]:
    resolution = float(means.std()) / 10
    return [number(mean, resolution) for mean in means]


def _three_digits(value: float | None) -> str:
    return number(value and float(f"{value:.3g}"))


def _in_points(difference: float | None) -> str:
    """Of two probabilities."""
    return MISSING if difference is None else f"{round(100 * difference, 1) + 0.0:.1f}".replace("-", "−")
