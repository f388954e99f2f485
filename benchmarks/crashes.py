"""Kill a real service again and again while it simulates: `python -m benchmarks.crashes`."""

import argparse
import random
import statistics
import sys

from benchmarks.rig import describe_machine, processes
from tests.support.crashes import VICTIMS, Ordeal


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    victims = [VICTIMS[turn % len(VICTIMS)] for turn in range(arguments.kills)]
    random.Random(arguments.seed).shuffle(victims)

    with processes() as started:
        report = Ordeal(started, seed=arguments.seed, replicates=200_000).run(victims, hasty_share=0.4)

    print(describe_machine())
    print(f"{len(victims)} kills, of which {len(victims) - len(report.resumptions)} had no time to recover")
    print(f"{report.accepted} jobs accepted, {len(report.lost)} lost, {len(report.changed)} results changed")
    for victim in VICTIMS:
        if times := [seconds for seconds, killed in report.resumptions if killed == victim]:
            print(f"  {victim}: resumed in {statistics.median(times):.1f} s (median), {max(times):.1f} s at most")
    print(f"Longest time to resume: {max((seconds for seconds, _ in report.resumptions), default=0):.1f} s")
    print(f"Every job had ended {report.seconds_to_finish:.1f} s after the last kill")
    if report.lost or report.changed:
        sys.exit("\n".join([*report.lost, *report.changed]))


if __name__ == "__main__":
    main()
