"""The Bayesian curve and the decision of a study, in words."""

from collections.abc import Iterator

from service.reports.digits import number
from service.reports.study.names import counted, dose_list
from service.reports.study.settings import Json, decision_of, effect_test_of, first_figures, true_endpoint
from service.schemas.bayes import Bayes
from service.schemas.simulation import SimulationResult

METHOD = (
    "The Bayesian curve is e0 + δ·s(dose), where the shape s runs from 0 to a largest value of 1. Its posterior is "
    "worked out by quadrature over typical, steep and umbrella shapes. The dose that a decision chooses is the "
    "posterior median of the right dose."
)


def about_decision(result: SimulationResult) -> Iterator[str]:
    figures = first_figures(result).decision
    if figures is None:
        return
    decision = decision_of(result)
    effect = number(decision["effect"])
    hoped = number(decision.get("hoped", decision["effect"]))
    and_test = ", and the test shows an effect" if effect_test_of(result) else ""
    yield (
        f"The effect worth having is {effect} over placebo. The verdict is stop if the probability that some dose has "
        f"an effect of {hoped} is under {100 * decision['stop']:g}%. Otherwise it is go if the probability that some "
        f"dose has {effect} is at least {100 * decision['go']:g}%{and_test}; and else consider."
    )
    doses = dose_list(result, [each.dose for each in figures.chosen if each.dose is not None])
    text = f"The right dose is the least of {doses} that has the effect worth having"
    if fraction := (decision.get("dose") or {}).get("fraction"):
        text += f", and {100 * fraction:g}% of their largest effect"
    text += ". It is none if no dose has it."
    if phase3 := decision.get("phase3"):
        text += (
            f" Phase 3 would have {phase3['n']:,} patients in two arms, at a one-sided level of {phase3['alpha']:g}."
        )
    yield text


def about_prior(result: SimulationResult) -> Iterator[str]:
    if not first_figures(result).bayes:
        return
    bayes = Bayes().model_dump() | (result.request.get("bayes") or {})
    is_binary = not true_endpoint(result).has_sigma
    scale = ", in log odds" if is_binary else ""
    ed50 = dose_list(result, [bayes["ed50"]]) if "ed50" in bayes else "a fifth of the top dose"
    sentences = [
        f"The Bayesian curve's prior projects an ED50 of {ed50}, with a weight of {100 * bayes['steep']:g}% on steep "
        f"shapes and {100 * bayes['umbrella']:g}% on umbrellas."
    ]
    if effect := bayes.get("effect"):
        sentences.append(f"The largest effect's prior is {_normal(effect)}{scale}.")
    else:
        sentences.append("The largest effect has the default prior, which favours neither direction.")
    if placebo := bayes.get("placebo"):
        sentences.append(
            f"The placebo response borrows from {_borrowed(placebo, scale)}, with a weight of "
            f"{100 * placebo['robust']:g}% on a vague part in case that is wrong."
        )
    else:
        sentences.append("Nothing is borrowed for placebo.")
    yield " ".join(sentences)


def _normal(prior: Json) -> str:
    return f"normal with a mean of {number(prior['mean'])} and an SD of {number(prior['sd'])}"


def _borrowed(placebo: Json, scale: str) -> str:
    if trials := placebo.get("trials"):
        patients = sum(each["n"] for each in trials)
        return f"{counted(len(trials), 'earlier trial')} with {counted(patients, 'placebo patient')}"
    if mixture := placebo.get("mixture"):
        return f"a mixture of {counted(len(mixture), 'normal prior')}"
    return f"a prior that is {_normal(placebo)}{scale}"
