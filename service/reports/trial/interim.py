"""What a report says of the next patients' doses, and at an interim of the outlook, futility and stage 2's size."""

from collections.abc import Iterator

from service.analyses.analysis import Analysis
from service.reports import wording
from service.reports.chances import chance, stated
from service.reports.digits import number
from service.reports.units import DoseUnit
from service.schemas.analyses import InterimRequest, InterimResponse
from service.schemas.inputs import Futility, Plan, Resize
from service.schemas.outputs import Design
from service.schemas.testing import Outlook


def about_allocation(design: Design, unit: DoseUnit) -> str:
    patients = sum(arm.n for arm in design.arms)
    arms = wording.arms_in_words(design.arms, unit)
    text = f"The `{design.rule}` rule allocates the {patients:,} patients as follows: {arms}."
    if block := sum(arm.ratio or 0 for arm in design.arms):
        ratio = ":".join(str(arm.ratio) for arm in design.arms)
        text += f" Randomise them in blocks of {block:,}, in the ratio {ratio} from the lowest dose up."
    return text


def about_interim(request: InterimRequest, work: Analysis[InterimResponse]) -> Iterator[str]:
    answer = work.response
    plan = request.plan
    outlook = answer.outlook
    if outlook and work.outlook:
        yield _about_powers(work, outlook, plan) if _has_powers(work) else _about_no_powers(plan.futility)
    if plan.futility and outlook:
        yield from _about_futility(work, outlook, plan.futility)
    elif answer.decision:
        yield "The plan has no futility rule, and nothing else in it stops the trial at an interim."
    elif _has_powers(work):
        yield "The plan has no futility rule."
    if plan.resize and outlook and outlook.stage2_n is not None:
        yield " ".join(_about_resize(work, plan, plan.resize, outlook.stage2_n))
    if request.test and request.test.stage1_weight is None:
        n1 = work.stages["Stage 1"].patients
        yield (
            f"Stage 1's weight is the default: the pilot's {n1:,} responses, over those plus the {plan.n:,} "
            f"patients that stage 2 {'was planned to enrol' if plan.resize else 'enrols'}."
        )
    yield from _about_stage2(work)


def _has_powers(work: Analysis[InterimResponse]) -> bool:
    return bool(work.outlook and work.outlook.testable[0])


def _assumed_curve(work: Analysis[InterimResponse]) -> str:
    return "the posterior mean curve" if work.bayes else "the fitted curve"


def _about_powers(work: Analysis[InterimResponse], outlook: Outlook, plan: Plan) -> str:
    dropout = "Both ignore dropout: they take every patient of stage 2 to give a response."
    if plan.dropout:
        dropout = f"Both allow for the plan's dropout: they take {stated(plan.dropout)} of stage 2 to give no response."
    return (
        f"The chance that the final test shows an effect is {chance(outlook.predictive_power)} (predictive power), or "
        f"{chance(outlook.conditional_power)} if {_assumed_curve(work)} is true (conditional power). {dropout}"
    )


def _about_no_powers(futility: Futility | None) -> str:
    text = "A stage can give no p-value, so there is no power to report"
    if futility and futility.probability is not None:
        return f"{text}, and futility could not be checked by it." if futility.predictive_power else f"{text}."
    return f"{text}, and futility could not be checked."


def _about_futility(work: Analysis[InterimResponse], outlook: Outlook, futility: Futility) -> Iterator[str]:
    checks = []
    if futility.predictive_power is not None and _has_powers(work):
        checks.append(_check("predictive power", outlook.predictive_power, futility.predictive_power))
    if futility.probability is not None and (decision := work.response.decision):
        checks.append(
            _check("the probability that some dose has the effect", decision.probability, futility.probability)
        )
    if not checks:
        return
    text = f"Futility was checked: {'; '.join(checks)}."
    if work.response.decision:
        text += " That rule alone stops a trial at an interim, whatever the verdict."
    yield f"The plan's futility rule says to stop. {text}" if outlook.stop else f"{text} The trial may go on."


def _check(name: str, value: float | None, threshold: float) -> str:
    found = f"{name} is {chance(value, 1, against=threshold)}"
    if value is not None and value < threshold:
        return f"{found}, under the plan's {stated(threshold)}"
    return f"{found}, and the plan stops only under {stated(threshold)}"


def _about_resize(work: Analysis[InterimResponse], plan: Plan, resize: Resize, size: int) -> Iterator[str]:
    pending = ", with the pending ones" if work.pending else ""
    if size == plan.n:
        yield f"Stage 2 keeps its planned {size:,} patients{pending}."
    else:
        yield f"Stage 2 is resized from {plan.n:,} patients to {size:,}{pending}."
    truth = f"{_assumed_curve(work)} is true"
    if resize.effect is not None:
        truth = f"the largest effect is {number(resize.effect)}, on average over the test's shapes"
    yield (
        f"The plan takes the least size from {resize.min or plan.n:,} to {resize.max:,} whose conditional power "
        f"reaches {stated(resize.power)} if {truth}."
    )
    if work.outlook and _has_powers(work):
        powers = (
            work.outlook.conditional_power if resize.effect is None else work.outlook.power_with_effect(resize.effect)
        )
        power = chance(float(powers[0]), against=resize.power)
        yield f"This size gives {power}." if powers[0] >= resize.power else f"None does: the largest gives {power}."
    yield "The final test's weights stay as they were planned, so send `/final` the plan with its `n` unchanged."


def _about_stage2(work: Analysis[InterimResponse]) -> Iterator[str]:
    answer = work.response
    unit = DoseUnit.of(work.dose_unit)
    if answer.alternative:
        yield "The pilot does not pin the curve down. Compare the two designs below before dosing anyone."
    if not answer.design.arms:
        yield "All the patients of stage 2 have a dose already, so none is left to allocate."
        return
    text = about_allocation(answer.design, unit)
    if work.dropped:
        text += f" No new patient gets {unit.doses(work.dropped)}, which the committee dropped."
    if answer.outlook and answer.outlook.stop:
        text += " This holds only if the trial goes on against its futility rule."
    yield text
    if work.pending:
        yield f"They join the {work.pending.patients:,} of stage 2 who have a dose already."
