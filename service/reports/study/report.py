"""The report of a simulation, as a document for a protocol's appendix."""

import re
from collections.abc import Iterable, Iterator

from service.reports import wording
from service.reports.digits import number
from service.reports.page import Block, Report, Table
from service.reports.study.examples import example_trials, scenario_plots
from service.reports.study.names import numbers, pilot_size
from service.reports.study.plots import study_plots
from service.reports.study.summary import summary
from service.reports.study.tables import conduct_tables, coverage_tables, error_tables, rejection_tables, scenario_table
from service.reports.testing import about_test
from service.schemas.outputs import ResultWarning
from service.schemas.simulation import PilotArm, SimulationResult
from service.stats.endpoints.binary import Binary
from service.stats.endpoints.normal import Normal
from service.stats.rules import BENCHMARK, RULES
from service.warnings.catalogue import Code

# A result has these for each scenario, in the words of its JSON. A report has each once, in these words.
_BY_SCENARIO = {
    Code.HEAVY_TAILS: "A few extreme trials dominate some mean squared errors. Those, and the efficiencies made from "
    "them, are less certain than their Monte Carlo errors say.",
    Code.FITS_FAILED: "Some trials gave no finite estimate. They are in no figure, so the figures may flatter.",
    Code.CRITERION_FELL_BACK: "In some trials the target dose had no design, so stage 2 was D-optimal, as it would be "
    "in a real trial.",
    Code.SINGULAR_INFORMATION: "The true curve's parameters cannot be told apart, as when it is flat. Their errors "
    "reflect the bounds more than the design.",
    Code.TARGET_NOT_REACHED: "The true curve does not reach a target, so that has no error or coverage.",
    Code.NOT_TESTABLE: "In some trials or all, a stage was too small or had too few doses to give a p-value. Those "
    "trials cannot show an effect.",
    Code.NO_PLACEBO: "The pilot has no placebo arm, so its test compares the other doses with the lowest.",
    Code.LABELS_AMBIGUOUS: "Two sets of values of the formula's parameters give the true curve, so figures for single "
    "parameters mislead.",
}


def study_report(result: SimulationResult, figure: str) -> Report:
    plots = study_plots(result, figure)

    def drawn(*names: str) -> list[Block]:
        return [plots[name] for name in names if name in plots]

    def filled(tables: Iterable[Table]) -> list[Block]:
        return [table for table in tables if table.rows]

    return Report(
        kind="Simulation of a two-stage trial",
        title=result.request.get("title"),
        sections={
            "Conclusion": summary(result, figure),
            "The question": [_question(result)],
            "The design": list(_design(result)),
            "Scenarios": [scenario_table(result), *scenario_plots(result).values()],
            "Type I error and power": [*filled(rejection_tables(result)), *drawn("power")],
            "Size and duration": filled(conduct_tables(result)),
            "Error of the estimates": [*drawn("sweep", "efficiency"), *filled(error_tables(result, figure))],
            "Coverage of the intervals": [*drawn("coverage"), *filled(coverage_tables(result, figure))],
            "Example trials, drawn at random": example_trials(result),
            "Limits of this study": [*_limits(result), *_warnings(result)],
            "Method": list(_method(result)),
        },
        provenance=result.provenance,
        request=result.request,
    )


def _question(result: SimulationResult) -> str:
    count = len(result.scenarios)
    test = "Does the test keep its level, and how often does it show a real effect? " * ("test" in result.request)
    return (
        f"{test}Does placing the later patients on the pilot's results estimate the dose-response better than a fixed "
        f"design does? To find out, {result.replicates:,} trials were simulated in "
        f"{f'each of {count:,} scenarios' if count > 1 else 'one scenario'}, under each way of placing them. "
        "Every ± in "
        "a table is one Monte Carlo standard error."
    )


def _pilot(arms: list[PilotArm]) -> str:
    if len({arm.n for arm in arms}) == 1 and len(arms) <= 12:
        return f"{arms[0].n:,} on each of the doses {', '.join(number(arm.dose) for arm in arms)}"
    return wording.arms_in_words(arms)


def _design(result: SimulationResult) -> Iterator[str]:
    first, plan, conduct = result.scenarios[0], result.request.get("plan", {}), result.request.get("conduct", {})
    varies = any((each.stage1, each.stage2_n) != (first.stage1, first.stage2_n) for each in result.scenarios)
    doses = (
        ", ".join(map(number, plan["doses"]))
        if "doses" in plan
        else " to ".join(map(number, plan.get("dose_range", ())))
    )
    yield (
        f"{'In the first scenario, a' if varies else 'A'} pilot has {pilot_size(first):,} patients: "
        f"{_pilot(first.stage1)}. Stage 2 has {number(first.stage2_n, 1)} more, "
        f"{'on' if 'doses' in plan else 'anywhere among'} the doses {doses}."
    )
    yield "The benchmark is the fixed design, whose stage 2 repeats the pilot's doses and proportions. " + " ".join(
        f"The {rule.replace('_', ' ')} rule {RULES[rule].description}."
        for rule in first.rules
        if rule != BENCHMARK.name
    )
    if test := result.request.get("test"):
        yield (
            f"The final test is for {'a rise' if test['direction'] == 'increasing' else 'a fall'} in response "
            "with dose, "
            f"at a one-sided level of {test['alpha']:g}. It combines the stages, with a weight of "
            f"{' or '.join(dict.fromkeys(number(each.stage1_weight) for each in result.scenarios))} on the pilot."
        )
    if futility := plan.get("futility"):
        yield f"A trial stops at the interim if its predictive power is under {100 * futility['predictive_power']:g}%."
    if rate := conduct.get("patients_per_week"):
        waits = sorted({each.weeks_to_response or 0 for each in result.scenarios})
        yield (
            f"{number(rate)} patients enrol a week, and a response takes {' or '.join(map(number, waits))} weeks. "
            + (
                "Enrolment pauses for the interim, under every rule. A trial with no interim would be "
                "shorter by one wait."
                if conduct["pause"]
                else "Until the pilot's last response is in, enrolment goes on under its allocation."
            )
        )
    if conduct.get("dropout"):
        yield f"{100 * conduct['dropout']:g}% of the patients drop out."
    if conduct.get("drift"):
        yield (
            f"Responses drift with time in every arm, by {number(conduct['drift'])} from the first patient to the last."
        )


def _limits(result: SimulationResult) -> Iterator[str]:
    conduct = result.request.get("conduct", {})
    limits = [
        "The figures hold for these scenarios, and for trials that follow the rules to the letter.",
        "Patients are independent, with no covariates.",
        "Normal responses have one variance." * (result.request.get("endpoint") != "binary"),
        "Dropout is unrelated to dose and response." if conduct.get("dropout") else "Nobody drops out.",
        "Enrolment is steady, and the interim takes no time."
        if any(each.weeks_to_response for each in result.scenarios)
        else "Every response arrives at once, which flatters adapting.",
        "The curve that is fitted is the true one." * (not any(each.curve for each in result.scenarios)),
        "The benchmark is the pilot's own design. Another fixed design may do better than it.",
    ]
    yield " ".join(filter(None, limits))


def _warnings(result: SimulationResult) -> Iterator[ResultWarning]:
    """One of each kind."""
    worded = {code.name.lower(): text for code, text in _BY_SCENARIO.items()}
    for code, first in {each.code: each for each in result.warnings}.items():
        messages = [each.message for each in result.warnings if each.code == code]
        if indices := sorted({int(index) for each in messages for index in re.findall(r"scenarios\[(\d+)\]", each)}):
            where = (
                "every scenario"
                if len(indices) == len(result.scenarios)
                else f"scenario{'s' * (len(indices) > 1)} {numbers(indices)}"
            )
            messages = [f"{worded.get(code, messages[0])} This is so in {where}."]
        yield first.model_copy(update={"message": " ".join(messages)})


def _method(result: SimulationResult) -> Iterator[str]:
    endpoint, first = (
        Binary() if result.request.get("endpoint") == "binary" else Normal(),
        result.scenarios[0].rules[BENCHMARK.name],
    )
    yield from wording.about_curves([result.model] if result.model else result.candidates or [], endpoint)
    yield from about_test(endpoint, combined=True) if first.reject else ()
    yield from wording.about_intervals(first.coverage)
    draws = result.bootstrap_draws or result.mixture_draws
    yield (
        "Each simulated trial is analysed by the code that analyses a real one, on coarser grids, and every rule meets "
        "the same pilot. The curve's error is the mean squared error of the effect, over the plan's doses."
        + f" An interval that simulates has {draws or 0:,} draws in each trial."
        * bool(draws)
    )
