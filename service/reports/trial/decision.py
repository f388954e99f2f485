"""The decision, in words that a clinician can repeat, and its table of doses."""

from collections.abc import Iterator
from typing import Any

from service.analyses.analysis import Analysis
from service.reports.chances import chance, stated
from service.reports.digits import MISSING, number
from service.reports.page import Table
from service.reports.testing import could_not_test
from service.reports.trial.scales import SCALES
from service.reports.units import DoseUnit, listed
from service.schemas.analyses import FinalResponse, InterimResponse
from service.schemas.decision import DecisionResult, DoseVerdict
from service.stats.bayes.decision import Decision


def about_decision(work: Analysis[Any], decision: Decision, found: DecisionResult) -> Iterator[str]:
    """The verdict, why, its rule, and the dose. The first paragraph can stand alone."""
    unit = DoseUnit.of(work.dose_unit)
    headline = _advice(work, found) if isinstance(work.response, InterimResponse) else _verdict(found, unit)
    yield " ".join([headline, *_how_sure(work, decision, found)])
    if decision.hoped != decision.effect:
        yield _about_hoped(work, decision, found)
    yield f"{_why(work, decision, found)} {_rule(work, decision)}"
    yield " ".join(_chosen_dose(work, decision, found))
    yield _right_dose(work, decision)


def about_planned_decision(work: Analysis[Any], decision: Decision) -> Iterator[str]:
    yield f"The trial ends on the probability that some dose {_has_effect(work, decision)}. {_rule(work, decision)}"
    yield _right_dose(work, decision)


def _verdict(found: DecisionResult, unit: DoseUnit) -> str:
    if found.verdict == "stop":
        return "Stop."
    if found.verdict == "consider":
        return "Consider: the data call for neither go nor stop."
    return "Go, but no dose can be named." if found.dose is None else f"Go, with {unit.dose(found.dose)}."


def _advice(work: Analysis[InterimResponse], found: DecisionResult) -> str:
    outlook = work.response.outlook
    advice = f"The verdict so far is “{found.verdict}”, which at an interim is only advice"
    if outlook and outlook.stop:
        return f"The plan's futility rule says to stop the trial. {advice}."
    return f"{advice}: it does not end the trial."


def _size(work: Analysis[Any], effect: float) -> str:
    return SCALES[work.endpoint.link].size(effect)


def _has_effect(work: Analysis[Any], decision: Decision) -> str:
    verb = "raises" if decision.effect > 0 else "lowers"
    what = SCALES[work.endpoint.link].response
    return f"{verb} {what} by {_size(work, decision.effect)} or more, compared with placebo"


def _how_sure(work: Analysis[Any], decision: Decision, found: DecisionResult) -> Iterator[str]:
    probability = chance(found.probability, against=_nearest_threshold(decision, found))
    which = "some dose that phase 3 could use" if _left_out(work, decision) or work.dropped else "some dose"
    yield f"The probability is {probability} that {which} {_has_effect(work, decision)}."
    if found.verdict == "go" and (chosen := _chosen(found)):
        yield f"For {DoseUnit.of(work.dose_unit).dose(chosen.dose)} itself it is {chance(chosen.reaches)}."


def _about_hoped(work: Analysis[Any], decision: Decision, found: DecisionResult) -> str:
    hoped = _size(work, decision.hoped)
    probability = chance(found.probability_of_hoped, against=decision.stop)
    return f"An effect of {hoped} was hoped for. The probability is {probability} that one of the doses has it."


def _nearest_threshold(decision: Decision, found: DecisionResult) -> float:
    thresholds = (decision.go, decision.stop) if decision.hoped == decision.effect else (decision.go,)
    return min(thresholds, key=lambda threshold: abs(threshold - (found.probability or 0)))


def _why(work: Analysis[Any], decision: Decision, found: DecisionResult) -> str:
    because = f"The verdict is “{found.verdict}” because"
    probability = "the probability"
    if decision.hoped != decision.effect:
        effect = decision.hoped if found.verdict == "stop" else decision.effect
        probability += f" of an effect of {_size(work, effect)}"
    if found.verdict == "stop":
        return f"{because} {probability} is under {stated(decision.stop)}."
    is_enough = (found.probability or 0) >= decision.go
    reason = f"{probability} {'reaches' if is_enough else 'is under'} {stated(decision.go)}"
    test = work.response.test
    if test is None:
        return f"{because} {reason}."
    if test.reject:
        outcome = "shows an effect"
    else:
        outcome = "could not be made" if could_not_test(test) else "does not show an effect"
    if is_enough and not test.reject:
        return f"{because} {_test_name(work)} {outcome}, although {reason}."
    return f"{because} {reason}, {'and' if is_enough == test.reject else 'although'} {_test_name(work)} {outcome}."


def _test_name(work: Analysis[Any]) -> str:
    if isinstance(work.response, InterimResponse):
        return "the test of the pilot alone"
    return "the combination test" if isinstance(work.response, FinalResponse) else "the test"


def _rule(work: Analysis[Any], decision: Decision) -> str:
    go = f"go if it is at least {stated(decision.go)}"
    stop = f"stop if the probability is under {stated(decision.stop)}"
    if decision.hoped != decision.effect:
        go = f"go if that of {_size(work, decision.effect)} is at least {stated(decision.go)}"
        stop = f"stop if the probability of {_size(work, decision.hoped)} is under {stated(decision.stop)}"
    if work.test:
        return f"The rule: {stop}; otherwise {go} and the test shows an effect; otherwise consider."
    return f"The rule: {stop}; otherwise {go}; otherwise consider. It asks for no test."


def _left_out(work: Analysis[Any], decision: Decision) -> list[float]:
    """The trial's active doses that the request does not offer to phase 3."""
    doses = {each.dose for each in work.response.bayes.doses}.union(work.planned_doses)
    return sorted(doses - {0, *decision.doses.tolist(), *work.dropped})


def _right_dose(work: Analysis[Any], decision: Decision) -> str:
    unit = DoseUnit.of(work.dose_unit)
    offered = [dose for dose in decision.doses.tolist() if dose not in work.dropped]
    size = _size(work, decision.effect)
    text = f"Phase 3 could use {unit.doses(offered)}. The right dose is the least with an effect of {size}"
    if decision.fraction:
        text += f" that also has {stated(decision.fraction)} of the largest effect among them"
    text += "."
    if left_out := _left_out(work, decision):
        above = [dose for dose in left_out if dose > decision.doses[-1]]
        if above:
            text += f" The ceiling of {unit.amount(number(decision.doses[-1]))} rules out {unit.doses(above)}."
        if others := left_out[: len(left_out) - len(above)]:
            text += f" The request leaves out {unit.doses(others)}."
    if work.dropped:
        text += f" The committee dropped {unit.doses(work.dropped)}, which cannot be chosen."
    return text


def _chosen_dose(work: Analysis[Any], decision: Decision, found: DecisionResult) -> Iterator[str]:
    if (chosen := _chosen(found)) is None:
        yield f"No dose is chosen: the probability is {chance(none_is_right(found))} that none has the effect."
        return
    dose = DoseUnit.of(work.dose_unit).dose(found.dose)
    opening = "Should the drug go on all the same, the" if found.verdict == "stop" else "The"
    yield f"{opening} best estimate of the right dose is {dose}."
    yield f"The probability is {chance(chosen.is_right)} that this is the right one, against {_rivals(found, chosen)}."
    if found.verdict != "go":  # the opening has said it
        yield f"It has the effect with a probability of {chance(chosen.reaches)}."
    if decision.phase3:
        power = chance(chosen.phase3_power)
        yield f"With it, a phase 3 trial of {decision.phase3.n:,} patients has an expected power of {power}."
    if not any(found.dose in arms.dose[arms.n > 0] for arms in work.stages.values()):
        yield f"There are no responses at {dose}, so these figures rest on the curve alone."


def _chosen(found: DecisionResult) -> DoseVerdict | None:
    return next((each for each in found.doses if each.dose == found.dose), None)


def _rivals(found: DecisionResult, chosen: DoseVerdict) -> str:
    sides = {
        "a lower dose": [each.is_right or 0 for each in found.doses if each.dose < chosen.dose],
        "a higher dose": [each.is_right or 0 for each in found.doses if each.dose > chosen.dose],
        "none": [none_is_right(found) or 0],
    }
    return listed(f"{chance(sum(shares))} for {side}" for side, shares in sides.items() if shares)


def none_is_right(found: DecisionResult) -> float | None:
    return None if found.probability is None else 1 - found.probability


def decision_table(work: Analysis[Any], decision: Decision, found: DecisionResult) -> Table:
    header = [DoseUnit.of(work.dose_unit).header, "Has the effect", "Is the right dose"]
    rows = []
    for each in found.doses:
        name = f"{number(each.dose)} (chosen)" if each.dose == found.dose else number(each.dose)
        rows.append([name, chance(each.reaches, 1), chance(each.is_right, 1), chance(each.phase3_power, 1)])
    rows.append(["None (chosen)" if found.dose is None else "None", MISSING, chance(none_is_right(found), 1), MISSING])
    note = (
        f"Posterior probabilities. A dose has the effect if it {_has_effect(work, decision)}. The chosen dose is the "
        "posterior median of the right one, with none as one past the top, so it need not be the most probable."
    )
    if phase3 := decision.phase3:
        header.append("Power in phase 3")
        note += (
            f" The power is the posterior mean for {phase3.n:,} patients in two equal arms, the dose and placebo, on "
            f"this endpoint at a one-sided level of {phase3.alpha:g}."
        )
    return Table("The doses that phase 3 could use", header, [row[: len(header)] for row in rows], note)
