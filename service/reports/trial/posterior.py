"""What a report says of the Bayesian curve: its estimates, its prior, and what was borrowed."""

import math
from collections.abc import Iterator
from typing import Any

from service.analyses.analysis import Analysis
from service.reports import wording
from service.reports.chances import chance, stated
from service.reports.digits import MISSING, number
from service.reports.page import Table
from service.reports.trial.scales import SCALES, to_warranted_digits
from service.reports.units import DoseUnit, listed
from service.schemas.bayes import BayesResult, NormalUsed, PlaceboPriorUsed, TargetPosterior
from service.stats.links import Link

_BEYOND = "beyond the top dose"
_NO_WEIGHT = 1e-12  # what rounding can leave of 1 − steep − umbrella


def about_largest_effect(work: Analysis[Any], bayes: BayesResult, level: float) -> str:
    """For a report with no decision to open with."""
    best = max(bayes.doses[1:] or bayes.doses, key=lambda each: abs(each.effect.estimate or 0))
    scale = SCALES[work.endpoint.link]
    estimate, limits = _with_interval(scale.effects(best.effect))
    return (
        f"Of the trial's doses, the Bayesian curve puts {DoseUnit.of(work.dose_unit).dose(best.dose)} furthest from "
        f"placebo, with an effect of {estimate}{scale.unit_of_effects} ({stated(level)} credible interval {limits})."
    )


def about_targets(work: Analysis[Any], bayes: BayesResult, level: float) -> Iterator[str]:
    unit = DoseUnit.of(work.dose_unit)
    for target in bayes.targets:
        estimate, limits = _target(target, unit)
        text = (
            f"{wording.target_name(target, unit)}, by the Bayesian curve: {estimate} ({stated(level)} credible "
            f"interval {limits})."
        )
        if target.reached is not None and target.upper is None:
            top = unit.amount(number(bayes.prior.top_dose))
            text += f" The probability is {chance(target.reached)} that it is at most {top}."
        yield text


def _target(target: TargetPosterior, unit: DoseUnit) -> tuple[str, str]:
    """The estimate, and the interval."""
    estimate, lower, upper = to_warranted_digits(target)
    if target.reached is None:  # it is no dose
        return estimate, f"{lower} to {upper}"
    estimate = _BEYOND if target.estimate is None else unit.amount(estimate)
    if target.lower is None:
        return estimate, f"wholly {_BEYOND}"
    if target.upper is None:
        return estimate, f"{unit.amount(lower)} to {_BEYOND}"
    return estimate, unit.amount(f"{lower} to {upper}")


def _mean_and_sd(prior: NormalUsed, link: Link) -> str:
    return f"mean {number(prior.mean)} and SD {number(prior.sd)}{SCALES[link].unit_of_priors}"


def _with_interval(figures: list[str]) -> tuple[str, str]:
    estimate, lower, upper = figures
    return estimate, f"{lower} to {upper}"


def posterior_tables(work: Analysis[Any], bayes: BayesResult, level: float) -> Iterator[Table]:
    unit = DoseUnit.of(work.dose_unit)
    interval = f"{stated(level)} credible interval"
    yield _curve_table(work, bayes, interval)
    rows = [[wording.target_name(each, unit), *_target(each, unit), chance(each.reached, 1)] for each in bayes.targets]
    note = (
        "The estimate of a dose is its posterior median, and that of anything else its mean. Reached is the "
        f"probability that the dose is at most the top one, {unit.amount(number(bayes.prior.top_dose))}."
    )
    yield Table("Targets, by the Bayesian curve", ["Target", "Estimate", interval, "Reached"], rows, note)


def _curve_table(work: Analysis[Any], bayes: BayesResult, interval: str) -> Table:
    link = work.endpoint.link
    has_means = not any(arms.over_placebo for arms in work.stages.values())
    header = [DoseUnit.of(work.dose_unit).header]
    if has_means:
        header += [link.response_name, interval]
    header += [SCALES[link].effect_header, interval]
    rows = []
    for each in bayes.doses:
        mean = _with_interval(SCALES[link].means(each.mean)) if has_means else ()
        effect = _with_interval(SCALES[link].effects(each.effect)) if each.dose else (MISSING, MISSING)
        rows.append([number(each.dose), *mean, *effect])
    note = "Posterior means, with equal-tailed limits. An effect is the difference from placebo."
    if has_means and has_block_levels(work):
        note += " Responses are at stage 1's level."
    return Table("The Bayesian curve", header, rows, note)


def has_block_levels(work: Analysis[Any]) -> bool:
    return bool(work.bayes and work.bayes.stage_effect and len(work.stages) > 1)


def about_borrowing(work: Analysis[Any], placebo: PlaceboPriorUsed) -> str:
    text = "The Bayesian curve borrows earlier knowledge of the placebo response"
    if placebo.patients is not None:
        text += f", worth about {number(float(f'{placebo.patients:.2g}'))} placebo patients"
    if not placebo.robust:
        text += ". It keeps its whole weight whatever the data show, since the prior has no robust part."
    elif placebo.informative_weight is None:
        text += f", with a weight of {stated(1 - placebo.robust)} that the data will move."
    else:
        text += (
            f". Its weight was {stated(1 - placebo.robust)} before these data, and is "
            f"{chance(placebo.informative_weight)} after them."
        )
    if not work.stages:
        return f"{text} The test never borrows." if work.test else text
    if work.test:
        return f"{text} The test and the comparisons with placebo never borrow."
    return f"{text} The comparisons with placebo never borrow." if work.response.comparisons else text


def about_prior(work: Analysis[Any], bayes: BayesResult) -> Iterator[str]:
    link = work.endpoint.link
    mean = SCALES[link].curve
    top = DoseUnit.of(work.dose_unit).dose(bayes.prior.top_dose)
    text = (
        f"{mean} is e0 + δ·s(dose), where the shape s is 0 on placebo and has a largest value of 1 up to {top}. So δ "
        "is the largest effect. The posterior is found by quadrature over the shapes, with no random draws. Its "
        "probabilities and limits hold only as far as this prior does."
    )
    if work.endpoint.has_sigma and work.stages:
        text += " σ is integrated out." if work.endpoint.sigma is None else " σ was given."
    if has_block_levels(work):
        text += " Each later block of patients has a level of its own, and e0 is stage 1's."
    elif len(work.stages) > 1:
        text += " The stages share one level, so a drift between them can pass for an effect of dose."
    yield text
    yield " ".join(_about_shapes(work, bayes))
    yield f"{_about_effect_prior(bayes, link)} {_about_placebo_prior(bayes.prior.placebo, link)}"


def _about_shapes(work: Analysis[Any], bayes: BayesResult) -> Iterator[str]:
    prior = bayes.prior
    before = {"typical": 1 - prior.steep - prior.umbrella, "steep": prior.steep, "umbrella": prior.umbrella}
    before = {family: weight for family, weight in before.items() if weight > _NO_WEIGHT}
    text = f"The shapes' prior weights are {listed(f'{stated(weight)} {family}' for family, weight in before.items())}."
    if work.stages and len(before) > 1:
        after = (chance(getattr(bayes.shapes, family)) for family in before)
        text += f" After the data they are {listed(after)}."
    yield text
    if "typical" in before:
        yield (
            "Typical shapes are sigmoid Emax curves about a projected ED50 of "
            f"{DoseUnit.of(work.dose_unit).amount(number(prior.ed50))}. Their spread was learnt by others from "
            "published trials (Thomas and others, 2014 to 2017, as clinDR's manual gives it)."
        )
    if "steep" in before:
        yield "Steep ones are sigmoid Emax curves with a Hill coefficient of 2 to 8."
    if "umbrella" in before:
        yield "Umbrellas rise and then fall."


def _about_effect_prior(bayes: BayesResult, link: Link) -> str:
    if (effect := bayes.prior.effect) is None:
        return "The prior of δ is flat."
    return f"The prior of δ is normal, with {_mean_and_sd(effect, link)}."


def _about_placebo_prior(placebo: PlaceboPriorUsed | None, link: Link) -> str:
    if placebo is None:
        vague = f"normal about 0 with an SD of {link.vague_sd:g}" if math.isfinite(link.vague_sd) else "flat"
        return f"That of e0 is {vague}: nothing is borrowed on placebo."
    form = "normal" if len(placebo.mixture) == 1 else "a mixture of normals"
    if placebo.tau is not None:
        form = "the meta-analytic predictive prior of the earlier trials (Schmidli and others 2014)"
    text = f"That of e0 is {form}, with {_mean_and_sd(placebo, link)}."
    text += SCALES[link].about_prior_mean(placebo.mean)
    if placebo.tau is not None:
        text += f" The SD between trials is half-normal, with the scale {number(placebo.tau)}."
    if placebo.robust:
        text += (
            f" A robust part, with the same mean and the variance of one patient, has {stated(placebo.robust)} of "
            "the prior weight."
        )
    return text
