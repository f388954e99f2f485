"""Write our figures beside the paper's Table 1, in docs/validation.md."""

from scripts.tables import put_table
from tests.support.trials import DATA, PAPER_PLAN, rows, scenario, simulate_here

REPLICATES = 1_000_000
printed = [row for row in rows(DATA / "paper_table.csv") if row["n2"] == "270"]
scenarios = [scenario(row["true_ed50"], row["guess_ed50"], row["sigma"]) for row in printed]
ours = [
    simulate_here(plan=PAPER_PLAN | {"n": n2}, scenarios=scenarios, replicates=REPLICATES)["scenarios"]
    for n2 in (270, 210)
]


def with_error(figure: dict[str, float]) -> str:
    digits = 2 if figure["value"] < 100 else 0
    return f"{figure['value']:,.{digits}f} ± {figure['se']:,.{digits + (figure['se'] < 0.5)}f}"


lines = []
for index, row in enumerate(printed):
    line = [row["true_ed50"], row["guess_ed50"], row["sigma"]]
    for rule, column in (("fixed", "paper_fixed"), ("local", "paper_adaptive")):
        line += [row[column], *(with_error(run[index]["rules"][rule]["mse"]["total"]) for run in ours)]
    lines.append(line)
columns = [f"{rule}: {source}" for rule in ("Fixed", "Adaptive") for source in ("printed", "n₂ = 270", "n₂ = 210")]
put_table("validation.md", "table", ["True ED50", "Guess", "σ", *columns], lines)
