"""Run the named benchmarks, or all of them, and print one table."""

import argparse

from benchmarks import analyses, formulas, scaling, simulation
from benchmarks.rig import describe_machine

BENCHMARKS = {
    each.__name__: each
    for each in (
        simulation.paper,
        simulation.listed,
        simulation.posterior,
        simulation.table,
        simulation.workers,
        simulation.memory,
        analyses.interim,
        analyses.final,
        analyses.curves,
        analyses.start,
        formulas.formulas,
        scaling.scaling,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    print(f"{describe_machine()}\n\n| Figure | midcourse | Beside | Ratio |\n|---|---|---|---|")
    for name in names:
        for row in BENCHMARKS[name]():
            print(f"| {' | '.join(row)} |", flush=True)


main()
