"""A study in words: its question, its design, its limits and its method."""

from collections.abc import Iterator

from service.reports import wording
from service.reports.digits import number
from service.reports.study import bayesian
from service.reports.study.names import capitalised, dose_unit, number_list, the_rule, which_scenarios
from service.reports.study.settings import (
    analysed_endpoint,
    conduct_of,
    decision_of,
    effect_test_of,
    first_figures,
    fits_curves,
    has_interim,
    has_two_stages,
    plan_of,
    sds_differ,
    simulated_rules,
    stage1_size,
    true_endpoint,
)
from service.reports.testing import about_test
from service.schemas.outputs import TargetEcho
from service.schemas.simulation import PilotArm, SimulationResult
from service.stats.rules import BENCHMARK, RULES
from service.stats.rules.rule import Rule


def question(result: SimulationResult) -> str:
    sentences = []
    if decision_of(result):
        sentences.append("How often does the trial end in a go, and with the right dose?")
    if effect_test_of(result):
        sentences.append("Does the test keep its level, and how often does it show a real effect?")
    count = len(result.scenarios)
    where = f"each of {count:,} scenarios" if count > 1 else "one scenario"
    simulated = f"To find out, {result.replicates:,} trials were simulated in {where}"
    if len(simulated_rules(result)) > 1:
        aim = "choose the dose" if decision_of(result) else "estimate the dose-response"
        sentences.append(
            f"Does allocating the later patients on the pilot's results {aim} better than a fixed design does?"
        )
        sentences.append(f"{simulated}, under each way of allocating them.")
    else:
        sentences.append("How well does this design estimate the dose-response?")
        sentences.append(f"{simulated}.")
    sentences.append("Every ± in a table is one Monte Carlo standard error.")
    return " ".join(sentences)


def design(result: SimulationResult) -> Iterator[str]:
    """Of a study, or of one design of a comparison."""
    yield _about_patients(result)
    yield from _about_pilot(result)
    if unit := dose_unit(result):
        yield f"Doses are in {unit}."
    if has_interim(result):
        yield from _about_interim(result)
        yield from _about_stage2(result)
    if block := plan_of(result).get("block"):
        whom = "A rule's allocation of stage 2" if has_interim(result) else "An allocation that is worked out"
        yield f"{whom} is a ratio for randomisation blocks of {block:,}."
    yield from bayesian.about_decision(result)
    yield from bayesian.about_prior(result)
    if effect_test_of(result):
        yield _about_test(result)
    if first_figures(result).claims:
        method = "a closed test of the stages' Dunnett tests" if has_interim(result) else "the step-down Dunnett test"
        yield f"Single doses are claimed by {method}, which holds the familywise error at the test's level."
    yield from _about_analysis(result)
    yield from _about_conduct(result)


def _about_patients(result: SimulationResult) -> str:
    first = result.scenarios[0]
    patients = f"{stage1_size(first):,} patients: {_arms_in_words(first.stage1)}"
    if has_two_stages(first):
        text = f"a pilot has {patients}. Stage 2 has {number(first.stage2_n, 1)} more{_stage2_doses(result)}."
    else:
        text = f"the trial has one stage, of {patients}."
    if any(each.stage1 != first.stage1 or each.stage2_n != first.stage2_n for each in result.scenarios):
        return f"In the first scenario, {text}"
    return capitalised(text)


def _about_pilot(result: SimulationResult) -> Iterator[str]:
    stage1 = result.request.get("stage1") or {}
    opening = "Those arms are the decision rule's allocation on the prior"
    if sigma := stage1.get("sigma"):
        yield f"{opening}, for an expected σ of {number(sigma)}."
    elif placebo := stage1.get("placebo"):
        yield f"{opening}, for an expected response rate of {100 * placebo:g}% on placebo."


def _arms_in_words(arms: list[PilotArm]) -> str:
    if len({arm.n for arm in arms}) == 1 and len(arms) <= 12:
        return f"{arms[0].n:,} on each of the doses {number_list(arm.dose for arm in arms)}"
    return wording.arms_in_words(arms)


def _stage2_doses(result: SimulationResult) -> str:
    plan = plan_of(result)
    if "doses" in plan:
        return f", on the doses {number_list(plan['doses'])}"
    if "dose_range" in plan:
        low, high = plan["dose_range"]
        return f", anywhere among the doses {number(low)} to {number(high)}"
    return ""


def _about_interim(result: SimulationResult) -> Iterator[str]:
    rules = [rule for rule in simulated_rules(result) if rule != BENCHMARK.name]
    descriptions = [f"{capitalised(the_rule(rule))} {RULES[rule].description}." for rule in rules]
    if any(RULES[rule].uses_keep for rule in rules):
        descriptions.append(f"The number of active doses that go on is {plan_of(result).get('keep', Rule.keep)}.")
    repeats = "stage 2 repeats the pilot's doses and proportions."
    if result.designs:
        yield " ".join(descriptions) or capitalised(repeats)
    else:
        yield " ".join([f"The benchmark is the fixed design, whose {repeats}", *descriptions])
    if rules and plan_of(result):
        has_criterion = not all(RULES[rule].needs_decision for rule in rules)
        yield f"{_about_criterion(result)} {_about_shares(result)}" if has_criterion else _about_shares(result)


def _about_stage2(result: SimulationResult) -> Iterator[str]:
    """Whether there is one, and how large."""
    plan = plan_of(result)
    futility = plan.get("futility") or {}
    conditions = []
    if power := futility.get("predictive_power"):
        conditions.append(f"its predictive power is under {100 * power:g}%")
    if probability := futility.get("probability"):
        conditions.append(f"the probability that some dose has the effect worth having is under {100 * probability:g}%")
    if conditions:
        yield f"A trial stops at the interim if {', or if '.join(conditions)}."
    if resize := plan.get("resize"):
        least = f"{resize['min']:,}" if "min" in resize else "its planned size"
        truth = f"for a largest effect of {number(resize['effect'])}" if "effect" in resize else "on the fitted curve"
        text = (
            f"At the interim stage 2 is resized, between {least} and {resize['max']:,} patients, to the least whose "
            f"conditional power {truth} is {100 * resize['power']:g}%."
        )
        if result.designs:
            text += f" Those limits are for a planned stage 2 of {plan['n']:,}, and in proportion for any other."
        yield text
    if dropout := plan.get("dropout"):
        yield f"The interim's forecasts of power assume that {100 * dropout:g}% of stage 2 will drop out."


def _about_criterion(result: SimulationResult) -> str:
    plan = plan_of(result)
    criterion = plan.get("criterion") or {"kind": "D"}
    if criterion["kind"] == "D":
        best = "“Best” is D-optimal: the most information on all of a curve's parameters together."
    else:
        target = wording.target_name(TargetEcho.model_validate(criterion)).lower()
        best = f"“Best” is the least variance for the {target}."
    if plan.get("include_stage1"):
        return f"{best} The pilot's patients count towards that, so stage 2 makes up for what the pilot lacks."
    return f"{best} The pilot's patients do not count towards that: stage 2 is the best by itself."


def _about_shares(result: SimulationResult) -> str:
    limits = []
    for share in plan_of(result).get("shares", ()):
        bounds = []
        if share["min"] > 0:
            bounds.append(f"at least {100 * share['min']:g}%")
        if share["max"] < 1:
            bounds.append(f"at most {100 * share['max']:g}%")
        if bounds:
            limits.append(f"{' and '.join(bounds)} to dose {number(share['dose'])}")
    if not limits:
        return "No dose has a least or a largest share of stage 2."
    text = f"A rule allocates, of stage 2, {'; '.join(limits)}."
    if not result.designs:
        text += " The fixed design is not held to that."
    if any(each.pending for each in result.scenarios):
        return f"{text} Pending patients count towards the shares, which are met as far as they still can be."
    return text


def _about_test(result: SimulationResult) -> str:
    test = effect_test_of(result)
    change = "a rise" if test["direction"] == "increasing" else "a fall"
    aim = f"is for {change} in response with dose, at a one-sided level of {test['alpha']:g}."
    if not has_interim(result):
        return f"The test {aim}"
    weights = dict.fromkeys(number(each.stage1_weight) for each in result.scenarios if has_two_stages(each))
    combination = f"It combines the stages, with a weight of {' or '.join(weights)} on the pilot."
    if "stage1_weight" in test:
        return f"The final test {aim} {combination} The request set that weight."
    if result.designs:
        return f"The final test {aim} It combines the stages, and the pilot's weight is its planned share of patients."
    default = "That is the default: the pilot's responses, over those plus the patients to be enrolled in stage 2."
    if conduct_of(result).get("dropout"):
        default += (
            " So dropout lowers it, and a real pilot with other losses would have another. To run the test that was "
            "simulated, give this weight as `test.stage1_weight`."
        )
    return f"The final test {aim} {combination} {default}"


def _about_analysis(result: SimulationResult) -> Iterator[str]:
    sentences = []
    if analysed_endpoint(result).weighs_by_arm:
        sentences.append("The analysis weights each arm by its own estimated variance.")
    elif true_endpoint(result).has_sigma and result.request.get("sigma_known"):
        sentences.append("The analysis is told the true σ.")
    elif true_endpoint(result).has_sigma and result.request:
        sentences.append("The analysis estimates one variance for all arms.")
    if has_interim(result):
        sentences.append(_about_shift(result))
    if sentences:
        yield " ".join(sentences)


def _about_shift(result: SimulationResult) -> str:
    asked = result.request.get("stage_effect")
    by_default = asked is None and first_figures(result).bayes is not None
    if by_default and fits_curves(result) and not true_endpoint(result).has_sigma:
        return "The Bayesian curve allows for a shift in response between the stages, and the other curves for none."
    if asked or by_default:
        return "The final estimates allow for a shift in response between the stages."
    return "The final estimates pool the stages, and allow for no shift in response between them."


def _about_conduct(result: SimulationResult) -> Iterator[str]:
    conduct = conduct_of(result)
    if rate := conduct.get("patients_per_week"):
        waits = " or ".join(map(number, sorted({each.weeks_to_response or 0 for each in result.scenarios})))
        pace = f"{number(rate)} patients enrol a week, and a response takes {waits} weeks."
        if not has_interim(result):
            yield pace
        elif conduct["pause"] and result.designs:
            yield f"{pace} Enrolment pauses for the interim."
        elif conduct["pause"]:
            yield (
                f"{pace} Enrolment pauses for the interim, under every rule. A trial with no interim would be shorter "
                "by one wait."
            )
        else:
            yield f"{pace} Until the pilot's last response is in, enrolment goes on under its allocation."
    if dropout := conduct.get("dropout"):
        yield f"{100 * dropout:g}% of the patients drop out."
    if drift := conduct.get("drift"):
        amount = number(drift) if true_endpoint(result).has_sigma else f"{number(drift)} in log odds"
        yield f"Responses drift with time in every arm, by {amount} from the first patient to the last."


def limits(result: SimulationResult) -> str:
    sentences = [
        "The figures hold for these scenarios, and for trials that follow the protocol to the letter.",
        "Patients are independent, with no covariates.",
        *limits_of_truths(result),
    ]
    if conduct_of(result).get("dropout"):
        sentences.append("Dropout is unrelated to dose and response.")
    else:
        sentences.append("Nobody drops out.")
    if has_interim(result):
        if any(each.weeks_to_response for each in result.scenarios):
            sentences.append("Enrolment is steady, and the interim takes no time.")
        else:
            sentences.append("Every response arrives at once, which flatters adapting.")
        sentences.append("The benchmark is the pilot's own design. Another fixed design may do better than it.")
    return " ".join(sentences)


def limits_of_truths(result: SimulationResult) -> Iterator[str]:
    scenarios = result.scenarios
    if unequal := [index for index, each in enumerate(scenarios) if sds_differ(each)]:
        spread = f"Responses are normal, and in {which_scenarios(result, unequal)} their SD differs between doses."
        if analysed_endpoint(result).weighs_by_arm:
            yield spread
        else:
            yield (
                f"{spread} The analysis assumes that it does not, so a test may miss its level and an interval its "
                "coverage. `variance` set to `by_arm` allows for it."
            )
    elif true_endpoint(result).has_sigma:
        yield "Responses are normal, with one variance."
    if any(each.arms for each in scenarios):
        yield "A truth given arm by arm says nothing of other doses, so it has no true parameters or target dose."
    elif not any(each.curve or each.drugs for each in scenarios) and fits_curves(result) and not result.designs:
        yield "The curve that is fitted is the true one."
    if any(each.drugs for each in scenarios):
        yield "The drugs' shapes are drawn from the Bayesian curve's default prior, which favours that curve."


def method(result: SimulationResult) -> Iterator[str]:
    endpoint = analysed_endpoint(result)
    figures = first_figures(result)
    if curves := [result.model] if result.model else result.candidates:
        model, *candidates = wording.about_curves(curves, endpoint)
        yield f"Whatever the truth, the analysis takes this model. {model}"
        yield from candidates
    if figures.bayes:
        yield bayesian.METHOD
    if figures.reject:
        yield from about_test(endpoint, combined=has_interim(result))
    yield from wording.about_intervals(figures.coverage)
    sentences = ["Each simulated trial is analysed by the code that analyses a real one, on coarser grids."]
    if len(simulated_rules(result)) > 1:
        sentences.append("Every rule meets the same pilots.")
    doses = "21 even doses of the range" if "dose_range" in plan_of(result) else "the planned doses"
    sentences.append(f"The curve's error is the mean squared error of the effect over dose 0, averaged over {doses}.")
    if draws := result.bootstrap_draws or result.mixture_draws:
        sentences.append(f"An interval that simulates has {draws:,} draws in each trial.")
    yield " ".join(sentences)
