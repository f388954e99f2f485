"""Run the named benchmarks, or all of them, and print one table."""

import argparse
import subprocess
import sys

from benchmarks import analyses, decision, formulas, importing, scaling, simulation
from benchmarks.rig import describe_machine

BENCHMARKS = {
    each.__name__: each
    for each in (
        decision.dose_choice,
        decision.comparison,
        decision.decision,
        simulation.reference,
        simulation.paper,
        simulation.listed,
        simulation.posterior,
        simulation.binary,
        simulation.table,
        simulation.workers,
        simulation.overhead,
        simulation.memory,
        analyses.interim,
        analyses.final,
        analyses.curves,
        analyses.bootstrap,
        analyses.size,
        analyses.start,
        formulas.formulas,
        formulas.hormesis,
        importing.importing,
        scaling.scaling,
    )
}
# These print reports of their own, and have options when run as `python -m benchmarks.load`.
ENDURANCE = ("load", "crashes")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join([*BENCHMARKS, *ENDURANCE]))
    names = parser.parse_args().names or [*BENCHMARKS, *ENDURANCE]
    if unknown := set(names) - {*BENCHMARKS, *ENDURANCE}:
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    print(f"{describe_machine()}\n\n| Figure | midcourse | Beside | Ratio |\n|---|---|---|---|")
    for name in names:
        if name in ENDURANCE:
            print(flush=True)
            subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
            continue
        for row in BENCHMARKS[name]():
            print(f"| {' | '.join(row)} |", flush=True)


main()
