"""Run every check and write the report."""

import os
import sys
from datetime import UTC, datetime
from pathlib import Path

from service.kernels import load_kernels
from service.settings import CommandError
from service.validation import report
from service.validation.check import Outcome, run


def validate(path: Path | None) -> None:
    started = datetime.now(UTC)
    path = path or Path(f"midcourse-validation-{started:%Y-%m-%dT%H%M%SZ}.md")
    _check_writable(path)
    outcomes = _run_checks()
    _write(path, report.markdown(outcomes, started))
    print(f"{report.verdict(outcomes)} Report: {path}")
    sys.exit(0 if all(outcome.passed for outcome in outcomes) else 1)


def _run_checks() -> list[Outcome]:
    # First, so that the kernels' settings are in place before NumPy loads.
    load_kernels()

    from service.validation import decision, endpoints, example, studies, testing, theory

    outcomes = []
    subjects = (theory, example, testing, endpoints, decision, studies)
    for check in (check for subject in subjects for check in subject.CHECKS):
        outcomes.append(run(check))
        print(report.summary(outcomes[-1]), flush=True)
    return outcomes


def _check_writable(path: Path) -> None:
    """Refuse before the wait, not after it."""
    if os.path.lexists(path):
        raise CommandError(f"{path} already exists, and is left as it is. Name a new file with --output.")
    if not os.access(path.parent, os.W_OK):
        raise CommandError(f"Cannot write {path}: its folder is missing or read-only. Name another with --output.")


def _write(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}. Name another with --output.") from None
