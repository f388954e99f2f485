"""The outcomes as a Markdown report, and as lines for the terminal."""

import platform
import re
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import PackageNotFoundError, requires, version

from service import __version__
from service.validation.check import Comparison, Outcome


def markdown(outcomes: Sequence[Outcome], started: datetime) -> str:
    overview = [(each.check.title, _word(each.passed), _count(each), f"{each.seconds:.2f}") for each in outcomes]
    blocks = [
        "# midcourse validation report",
        f"**{verdict(outcomes)}**",
        f"Run on {started:%Y-%m-%d at %H:%M:%S %Z}. It compares this installation's statistics with known answers. "
        "It does not test the HTTP server or the job queue, and is no statement of regulatory compliance.",
        _table(("Check", "Result", "Figures", "Seconds"), overview),
        "## Installation",
        _table(("Part", "Version"), _versions()),
        *(block for outcome in outcomes for block in _section(outcome)),
    ]
    return "\n\n".join(blocks) + "\n"


def summary(outcome: Outcome) -> str:
    return f"{_word(outcome.passed)}  {outcome.check.title}: {_count(outcome)}"


def verdict(outcomes: Sequence[Outcome]) -> str:
    if failed := sum(not outcome.passed for outcome in outcomes):
        return f"FAILED: {failed} of {len(outcomes)} checks."
    return f"PASSED: all {len(outcomes)} checks, {sum(len(outcome.comparisons) for outcome in outcomes)} figures."


def _section(outcome: Outcome) -> list[str]:
    check = outcome.check
    blocks = [
        f"## {check.title}",
        f"- Result: {_word(outcome.passed)}, {_count(outcome)}\n"
        f"- Source: {check.source}\n"
        f"- Tolerance: {check.why_this_tolerance}",
    ]
    if outcome.comparisons:
        header = ("Figure", "Expected", "Found", "Tolerance (±)", "Result")
        blocks.append(_table(header, [_row(comparison) for comparison in outcome.comparisons]))
    if outcome.error:
        blocks.append(f"```text\n{outcome.error}\n```")
    return blocks


def _row(figure: Comparison) -> tuple[str, ...]:
    found = "null" if figure.found is None else f"{figure.found:.14g}"
    return figure.name, f"{figure.expected:.14g}", found, f"{figure.tolerance:.3g}", "pass" if figure.passed else "MISS"


def _word(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def _count(outcome: Outcome) -> str:
    total = len(outcome.comparisons)
    if outcome.error:
        return f"stopped by an error after {total} figures"
    return f"{total - len(outcome.misses)} of {total} within tolerance"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _versions() -> list[tuple[str, str]]:
    """Every library that the package declares, and numba's compiler."""
    libraries = {re.split(r"[^\w.-]", requirement)[0] for requirement in requires("midcourse") or ()} | {"llvmlite"}
    return [
        ("midcourse", __version__),
        ("Python", f"{platform.python_version()} ({platform.python_implementation()})"),
        ("Platform", platform.platform()),
        *((name, _installed(name)) for name in sorted(libraries)),
    ]


def _installed(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return "not installed"
