"""Run the named benchmarks, or all of them, and print one table."""

import argparse

from benchmarks import analyses, formulas, scaling, simulation
from benchmarks.rig import describe_machine

BENCHMARKS = {
    "paper": simulation.paper,
    "posterior": simulation.posterior,
    "listed": simulation.listed,
    "curves": analyses.curves,
    "formulas": formulas.formulas,
    "scaling": scaling.scaling,
    "final": analyses.final,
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
