"""Write the tables of docs/choosing.md. It takes a few minutes."""

from typing import Any

from scripts.tables import put_table
from tests.support.trials import DATA, rows, scenario, simulate_here

RULES = ["fixed", "local", "bias_corrected", "posterior", "oracle"]
PAPER = [scenario(row["true_ed50"], row["guess_ed50"], row["sigma"]) for row in rows(DATA / "rules_table.csv")]
OTHERS = [scenario(5, 15, 0.2), scenario(80, 30, 0.15), scenario(15, 60, 0.35), scenario(40, 15, 0.3)]
RIGHT_GUESS = [scenario(25, 25, sigma) for sigma in (0.1, 0.25, 0.5)]
SETTING = ["True ED50", "Guess", "σ"]


def run(scenarios: list[dict[str, Any]], replicates: int, **more: Any) -> list[dict[str, Any]]:
    return simulate_here(scenarios=scenarios, replicates=replicates, **{"rules": RULES, "sigma_known": True} | more)[
        "scenarios"
    ]


def setting(found: dict[str, Any]) -> list[str]:
    return [f"{value:g}" for value in (found["truth"]["ed50"], found["guess"]["ed50"], found["sigma"])]


def efficiency(found: dict[str, Any], rule: str) -> str:
    return "{value:.3f} ± {se:.3f}".format(**found["rules"][rule]["efficiency"]["log_ed50"])


def coverage(found: dict[str, Any], rule: str, method: str) -> dict[str, Any]:
    return found["rules"][rule]["coverage"][method]["ed50"]


def span(values: list[float], digits: int) -> str:
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


for name, scenarios in (("paper", PAPER), ("others", OTHERS + RIGHT_GUESS)):
    lines = [setting(found) + [efficiency(found, rule) for rule in RULES[1:]] for found in run(scenarios, 200_000)]
    put_table("choosing.md", name, SETTING + [f"`{rule}`" for rule in RULES[1:]], lines)

known, estimated = (
    run(PAPER, 200_000, rules=["posterior"], intervals=["profile"], sigma_known=flag) for flag in (True, False)
)
lines = [
    setting(pair[0]) + [f"{coverage(found, 'posterior', 'profile')['value']:.3f}" for found in pair]
    for pair in zip(known, estimated, strict=True)
]
put_table("choosing.md", "posterior", [*SETTING, "σ known", "σ estimated"], lines)

results, lines = run(PAPER, 10_000, intervals=["wald", "mixture", "profile"]), []
for rule in RULES:
    for method in ("wald", "mixture", "profile"):
        figures = [coverage(found, rule, method) for found in results]
        widths = [
            figure["median_width"]["value"] / coverage(found, rule, "profile")["median_width"]["value"]
            for figure, found in zip(figures, results, strict=True)
        ]
        misses = [f"{max(figure[side]['value'] for figure in figures):.3f}" for side in ("truth_below", "truth_above")]
        lines.append(
            [f"`{rule}`", f"`{method}`", span([each["value"] for each in figures], 3), *misses, span(widths, 2)]
        )
header = [
    "Rule",
    "Interval",
    "Coverage",
    "Truth below, at worst",
    "Truth above, at worst",
    "Median width over `profile`'s",
]
put_table("choosing.md", "intervals", header, lines)
