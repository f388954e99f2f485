"""Checks of the simulation: the paper's table, the rules' efficiency and the intervals' coverage."""

import math
from collections.abc import Iterator

from service.validation.check import Check, Comparison
from service.validation.known import PAPER, table
from service.validation.product import Json, simulate

Row = dict[str, float]

_SEED = 1
# A normal error passes four standard errors once in 16,000 draws, and there are 165 such figures.
_ERRORS = 4
_REFERENCE_REPLICATES = 1_000_000
_PRINTED_REPLICATES = 10_000
_TABLE_REPLICATES = 100_000
_RULE_REPLICATES = 50_000
_COVERAGE_REPLICATES = 10_000
_TABLE_ROUNDING = 0.0005  # `rules_table.csv` has three decimals
_COLUMNS = {"fixed": "fixed", "local": "adaptive"}


def _study(rows: list[Row], *, n2: int = 270, **options: object) -> Iterator[tuple[str, Row, Json]]:
    """Simulate each row in the paper's setting, and give its name, the row, and its figures by rule."""
    scenarios = [
        {
            "truth": {"e0": 2, "emax": 0.467, "ed50": row["true_ed50"]},
            "guess": {"ed50": row["guess_ed50"]},
            "sigma": row["sigma"],
        }
        for row in rows
    ]
    setting = {
        "model": {"name": "emax", "bounds": {"ed50": [0.015, 1500]}},
        "stage1": {"n": 27},
        "plan": {"n": n2, "dose_range": [0, 150]},
    }
    result = simulate(setting | {"scenarios": scenarios, "seed": _SEED} | options)
    for row, found in zip(rows, result["scenarios"], strict=True):
        yield f"ED50 {row['true_ed50']:g}, guess {row['guess_ed50']:g}, σ {row['sigma']:g}", row, found["rules"]


def _mse(name: str, figure: Json, expected: float, *, sd: float, replicates: int) -> Comparison:
    # Either run may have missed the rare trials on the upper bound that make most of the variance.
    error = max(figure["se"], sd / math.sqrt(_TABLE_REPLICATES))
    reference_error = sd / math.sqrt(replicates)
    return Comparison(name, figure["value"], expected=expected, tolerance=_ERRORS * math.hypot(error, reference_error))


def _binomial_error(share: float, *replicates: int) -> float:
    return math.sqrt(share * (1 - share) * sum(1 / count for count in replicates))


def _paper_table(n2: int) -> Iterator[Comparison]:
    rows = [row for row in table("paper_table.csv") if row["n2"] == n2]
    for name, row, rules in _study(rows, n2=n2, replicates=_TABLE_REPLICATES):
        for rule, column in _COLUMNS.items():
            mse = rules[rule]["mse"]["total"]
            sd = row[f"sd_{column}"]
            label = f"{name}: MSE, {column}"
            yield _mse(label, mse, row[f"mse_{column}"], sd=sd, replicates=_REFERENCE_REPLICATES)
            if n2 == 210:
                yield _mse(f"{label}, as printed", mse, row[f"paper_{column}"], sd=sd, replicates=_PRINTED_REPLICATES)
        share = row["pilot_at_bound"]
        tolerance = _ERRORS * _binomial_error(share, _TABLE_REPLICATES, _REFERENCE_REPLICATES)
        yield Comparison(
            f"{name}: pilots on a bound", rules["local"]["pilot_at_bound"]["value"], expected=share, tolerance=tolerance
        )


def _efficiency() -> Iterator[Comparison]:
    compared = ["local", "posterior", "oracle"]
    study = _study(table("rules_table.csv"), rules=compared, replicates=_RULE_REPLICATES, sigma_known=True)
    for name, row, rules in study:
        for rule in compared:
            figure = rules[rule]["efficiency"]["log_ed50"]
            tolerance = _ERRORS * math.hypot(figure["se"], row[f"se_{rule}"]) + _TABLE_ROUNDING
            yield Comparison(
                f"{name}: {rule}", figure["value"], expected=row[f"efficiency_{rule}"], tolerance=tolerance
            )


def _profile_coverage() -> Iterator[Comparison]:
    compared = ["local", "posterior"]
    for name, row, rules in _study(
        table("rules_table.csv"),
        rules=compared,
        intervals=["profile"],
        replicates=_COVERAGE_REPLICATES,
        sigma_known=True,
    ):
        for rule in compared:
            share = row[f"profile_coverage_{rule}"]
            tolerance = _ERRORS * _binomial_error(share, _COVERAGE_REPLICATES, _REFERENCE_REPLICATES) + _TABLE_ROUNDING
            yield Comparison(
                f"{name}: {rule}",
                rules[rule]["coverage"]["profile"]["ed50"]["value"],
                expected=share,
                tolerance=tolerance,
            )


def _nominal_coverage() -> Iterator[Comparison]:
    methods = ["wald", "mixture", "profile"]
    little_noise = {"true_ed50": 25, "guess_ed50": 25, "sigma": 0.002}
    ((_, _, rules),) = _study([little_noise], intervals=methods, replicates=_COVERAGE_REPLICATES, mixture_draws=100)
    tolerance = _ERRORS * _binomial_error(0.95, _COVERAGE_REPLICATES)
    for method in methods:
        for name in ("e0", "emax", "ed50"):
            yield Comparison(
                f"{method}: {name}",
                rules["local"]["coverage"][method][name]["value"],
                expected=0.95,
                tolerance=tolerance,
            )


def _independent(file: str, replicates: int) -> str:
    return (
        f"`{file}`, {_REFERENCE_REPLICATES:,} replicates of independent code, "
        f"against {replicates:,} here with seed {_SEED}."
    )


_FOUR_ERRORS = f"{_ERRORS} standard errors of the difference between the two runs"
_TABLE_TOLERANCE = (
    f"{_FOUR_ERRORS}. Shares have binomial errors. An MSE's come from the stored SD of one replicate's squared error; "
    "this run's own is used where it is larger, since the tails are heavy."
)

CHECKS = (
    Check(
        title="The paper's table, n₂ = 270",
        source=f"The scenarios of Table 1 in {PAPER}, at the stated size of stage 2: "
        + _independent("paper_table.csv", _TABLE_REPLICATES),
        why_this_tolerance=_TABLE_TOLERANCE,
        compare=lambda: _paper_table(270),
    ),
    Check(
        title="The paper's table, n₂ = 210",
        source=(
            f"{_independent('paper_table.csv', _TABLE_REPLICATES)} Also Table 1 as printed in {PAPER}, "
            f"from {_PRINTED_REPLICATES:,} replicates, with 321972 read as 3219.72. "
            "The paper states n₂ = 270; that its figures belong to 210 is our inference, not the authors' word."
        ),
        why_this_tolerance=_TABLE_TOLERANCE,
        compare=lambda: _paper_table(210),
    ),
    Check(
        title="Efficiency of the rules",
        source=(
            f"The MSE of log ED50 under `fixed` over each rule's: {_independent('rules_table.csv', _RULE_REPLICATES)}"
        ),
        why_this_tolerance=(
            f"{_FOUR_ERRORS}, from the error that each reports, plus {_TABLE_ROUNDING} for the file's rounding."
        ),
        compare=_efficiency,
    ),
    Check(
        title="Coverage of the profile interval",
        source=f"The 95% interval for ED50 with σ known: {_independent('rules_table.csv', _COVERAGE_REPLICATES)}",
        why_this_tolerance=(
            f"{_FOUR_ERRORS}, binomial at the expected share, plus {_TABLE_ROUNDING} for the file's rounding."
        ),
        compare=_profile_coverage,
    ),
    Check(
        title="Coverage of every interval with little noise",
        source=(
            "Normal theory: "
            "at σ = 0.002 the curve is nearly linear in its parameters, so each 95% interval covers 95%. "
            f"{_COVERAGE_REPLICATES:,} replicates of the `local` rule with σ estimated and seed {_SEED}."
        ),
        why_this_tolerance=f"{_ERRORS} binomial standard errors.",
        compare=_nominal_coverage,
    ),
)
