"""Write the tables of docs/decision.md.

All of them take about five minutes. To write some alone, name their functions, as in `calibration`. `real_trials` needs
the published trials in ../shared/reference.
"""

import sys
from typing import Any

import numpy as np

from scripts.tables import put_table
from service.kernels import load_kernels
from service.validation.known import REFERENCE_DOSES, REFERENCE_SCENARIOS
from tests.support import decisions as studies

PAGE = "decision.md"


def with_error(figure: dict[str, Any], digits: int = 3, sign: str = "") -> str:
    return f"{figure['value']:{sign}.{digits}f} ± {figure['se']:.{digits}f}".replace("-", "−")


def real_trials() -> None:
    trials = studies.published_trials()
    predictors = {
        "The Bayesian curve": studies.by_bayesian_curve,
        "Emax": studies.by_emax,
        "Straight lines between the arms": studies.by_straight_lines,
        "The standard candidates, averaged": studies.by_candidates,
    }
    squares = {
        name: [studies.left_out_errors(trial, predict) ** 2 for trial in trials] for name, predict in predictors.items()
    }
    arms = [each.size for each in squares["The Bayesian curve"]]
    baseline = np.array([each.sum() for each in squares["The Bayesian curve"]])
    rows = []
    for name, by_trial in squares.items():
        totals = np.array([each.sum() for each in by_trial])
        mean = with_error(studies.clustered_mean(totals, arms), 2)
        excess = with_error(studies.clustered_mean(totals - baseline, arms), 2, "+") if rows else ""
        rows.append([name, mean, excess, f"{np.median(np.concatenate(by_trial)):.2f}"])
    put_table(PAGE, "real trials", ["Prediction", "Mean squared error", "Over the Bayesian curve's", "Median"], rows)


def six_truths() -> None:
    doses = REFERENCE_DOSES[1:]
    request = studies.SIX_TRUTHS | {"bayes": {}, "candidates": "standard", "targets": studies.effects_at(doses)}
    errors = []
    coverages = []
    for truth, found in zip(REFERENCE_SCENARIOS, studies.results(request, 5000), strict=True):
        errors.append([truth, with_error(found["bayes"]["curve_error"]), with_error(found["curve_error"])])
        coverages.append([truth, *map(with_error, studies.credible_coverages(found))])
    put_table(PAGE, "six truths", ["Truth", "The Bayesian curve", "Five candidates"], errors)
    put_table(PAGE, "six coverages", ["Truth", *(f"Effect at {dose}" for dose in doses)], coverages)


def drugs() -> None:
    doses = [1, 4, 16, 64]
    targets = {"targets": [*studies.effects_at(doses), {"kind": "td", "effect": 0.4}]}
    two_stages = studies.DOSE_CHOICE_TRIAL | targets
    one_stage = two_stages | {"stage1": studies.enrolled([0, 8, 16, 32, 64], 50), "plan": None}
    binary = two_stages | {
        "endpoint": "binary",
        "decision": {"effect": 0.15},
        "scenarios": [{"drugs": {"effect": 0.3, "placebo": 0.2}}],
        "targets": [*studies.effects_at(doses), {"kind": "td", "effect": 0.15}],
    }
    rows = []
    for name, request, rule, replicates in (
        ("One stage, 50 each on 0, 8, 16, 32 and 64", one_stage, "fixed", 5000),
        ("Two stages", two_stages, "decision", 5000),
        ("Two stages, binary", binary, "decision", 1000),
    ):
        (found,) = studies.results(request, replicates, rule)
        rows.append([name, *map(with_error, studies.credible_coverages(found))])
    put_table(PAGE, "drugs", ["Trial", *(f"Effect at {dose}" for dose in doses), "Target dose"], rows)


def three_doses() -> None:
    (bayesian,) = studies.results(studies.THREE_DOSES | {"bayes": {}}, 5000)
    (averaged,) = studies.results(studies.THREE_DOSES | {"candidates": "standard", "intervals": ["bootstrap"]}, 2000)
    coverages = [*studies.credible_coverages(bayesian), averaged["targets"][0]["coverage"]["bootstrap"]]
    header = ["The Bayesian curve's limits", "The standard candidates' bootstrap"]
    put_table(PAGE, "three doses", header, [list(map(with_error, coverages))])


def calibration() -> None:
    hopeful = {"mean": 0.6, "sd": 0.3}
    sobering = {"mean": 0.2, "sd": 0.3}
    cases = {
        "The prior is right": (hopeful, hopeful),
        "The prior is too hopeful": (hopeful, sobering),
        "Flat prior, good drugs": (None, hopeful),
        "Flat prior, poor drugs": (None, sobering),
    }
    columns = [
        studies.calibration_gaps(*studies.reaches_and_truths(30_000, prior=prior, drawn_from=truth))
        for prior, truth in cases.values()
    ]
    rows = [
        [f"{tenth / 10:g} to {(tenth + 1) / 10:g}", *(with_error(gap, sign="+") for gap in gaps)]
        for tenth, gaps in enumerate(zip(*columns, strict=True))
    ]
    put_table(PAGE, "calibration", ["`reaches`", *cases], rows)


def claims() -> None:
    best = "The best-looking dose"
    inactive = "The best-looking inactive dose"
    select = "`select`, keeping 1"
    chasing = {select: None, best: 4, inactive: 2}
    rows = []
    for binary, means, committees in (
        (False, [0, 0, 0, 0, 0], [best]),
        (False, [0, 0, 0, 0.3, 0.3], [select, best]),
        (False, [0, 0, 0, 2, 2], [inactive]),
        (True, [0.3, 0.3, 0.3, 0.3, 0.3], [best]),
        (True, [0.3, 0.3, 0.3, 0.45, 0.45], [select, best]),
        (True, [0.3, 0.3, 0.3, 0.9, 0.9], [inactive]),
        (True, [0.1, 0.1, 0.1, 0.9, 0.9], [inactive]),
    ):
        for committee in committees:
            replicates = 20_000 if binary and committee == select else 100_000  # a binary posterior is slow
            figures = [
                studies.false_claims(replicates, means=means, chasing=chasing[committee], binary=binary, drift=drift)
                for drift in (0.0, 1.0)
            ]
            truth = ", ".join(f"{mean:g}" for mean in means)
            rows.append(
                ["Binary" if binary else "Normal", truth, committee, *(with_error(each, 4) for each in figures)]
            )
    put_table(PAGE, "claims", ["Endpoint", "True means", "Stage 2 has placebo and", "No drift", "Drift"], rows)


def borrowing_gain() -> None:
    scenarios = [*studies.DOSE_CHOICE_TRIAL["scenarios"], studies.moved_placebo(0, effect=0.6)]
    scenarios.append(studies.moved_placebo(0, effect=0.2))
    rows = []
    for name, design in (
        ("25 patients", {}),
        ("25 patients, and history", {"history": studies.HISTORY}),
        ("50 patients", {"on_placebo": 50}),
    ):
        of_drugs, good, weak = studies.results(studies.borrowing_trial(**design, scenarios=scenarios), 20_000)
        figures = [of_drugs["decision"]["right_dose"], good["decision"]["go"], weak["decision"]["go"]]
        rows.append([name, with_error(of_drugs["bayes"]["curve_error"], 4), *map(with_error, figures)])
    header = ["Placebo has", "Error of the effects", "Right dose", "`go`, effect 0.6", "False `go`, effect 0.2"]
    put_table(PAGE, "borrowing gain", header, rows)


def borrowing_risk() -> None:
    moves = [-2, -1, 0, 1, 2]
    analyses = {
        "No borrowing": {},
        "`robust` 0.2": {"history": studies.HISTORY},
        "`robust` 0": {"history": studies.HISTORY | {"robust": 0}},
        "`robust` 0.2, and a `test`": {"history": studies.HISTORY, "test": {"direction": "increasing"}},
    }
    rows = []
    for effect in (0, 0.2, 0.6):
        scenarios = [studies.moved_placebo(move, effect=effect) for move in moves]
        for name, analysis in analyses.items():
            found = studies.results(studies.borrowing_trial(**analysis, scenarios=scenarios), 10_000)
            rows.append([f"{effect:g}", name, *(with_error(each["decision"]["go"]) for each in found)])
    header = ["True effect", "Analysis", "−2 SD", "−1 SD", "As history", "+1 SD", "+2 SD"]
    put_table(PAGE, "borrowing risk", header, rows)


if __name__ == "__main__":
    load_kernels()
    for table in (real_trials, six_truths, claims, three_doses, calibration, borrowing_gain, borrowing_risk, drugs):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
