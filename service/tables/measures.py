"""Which measure a column is about, so that a mean is the outcome's and is paired with its own spread."""

import re
from typing import Literal

from service.tables.headers import suggests, unit_of
from service.tables.table import Table

_BASELINE = re.compile(
    r"\b(?:baseline|base|basal|bl|bsl|screening|pre|predose|pretreatment|initial|age|(?:week|wk|day|visit) ?0)\b"
)
_CHANGE = re.compile(r"\b(?:change|chg|pchg|cfb|diff|difference|delta|reduction|from|vs|adjusted|post|ratio|minus)\b|δ")
_OF_STATISTIC = re.compile(
    r"\b(?:ls|least squares?|lsmean|mean|average|avg|arithmetic|s ?d|sdev|std?|stdev|stddev|standard|dev|deviation"
    r"|s ?e ?m?|stderr|err|error|of|the|in|at|for|pooled|sample|value|response|resp|outcome|result)\b"
)


def _words(header: str) -> str:
    """With what is in brackets, as in `Mean (baseline)`."""
    return " ".join(re.sub(r"[\W_]+", " ", header[:200].casefold()).split())


def is_baseline(header: str) -> bool:
    """Measured before treatment, as a baseline or an age is. A change from baseline is not."""
    return bool(_BASELINE.search(_words(header))) and not names_change(header)


def names_change(header: str) -> bool:
    return bool(_CHANGE.search(_words(header)) or re.search(r"(?:%|percent) ?(?:of )?baseline", header[:200], re.I))


def measure_of(header: str) -> set[str]:
    """The words that say what was measured: `fev1` in `Mean FEV1`, and none in `SD`."""
    return set(_OF_STATISTIC.sub(" ", _words(header)).split())


def stated_spread(header: str) -> str | None:
    """`sd` for `Mean (SD)`, and `se` for `Mean ± SEM`."""
    words = _words(header)
    kinds = {
        "sd": r"\b(?:s ?d|sdev|std|stdev|stddev|deviation|dev)\b(?! err)",
        "se": r"\b(?:s ?e ?m?|stderr|err|error)\b",
    }
    found = [kind for kind, pattern in kinds.items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 else None


def other_measures(table: Table) -> list[int]:
    """The unread columns of numbers that could be a measure of their own."""
    return [
        place
        for place in table.free(None, "response", "mean")
        if (
            table.roles[place]
            or not suggests(table.headers[place], "statistic", "headcount", "count", "stage", "replicate")
        )
        and (table.holds_numbers(place) or table.holds_pairs(place))
    ]


def belonging(table: Table, spread: int, mean: int) -> Literal["yes", "no", "unsure"]:
    """Whether a column of SDs or SEs is that of the mean: by its words, or else by the column that it follows."""
    others = other_measures(table)
    ours, its = measure_of(table.headers[mean]), measure_of(table.headers[spread])
    if is_baseline(table.headers[spread]) and not is_baseline(table.headers[mean]):
        return "no"
    if its and its != ours and any(its == measure_of(table.headers[place]) for place in others):
        return "no"
    # A unit alone, as in `SD (mmHg)`, names no measure.
    if its - set(_words(unit_of(table.headers[spread])).split()) or (its and its <= ours):
        if its <= ours:
            return "yes"
        return "yes" if not others and (not ours or ours <= its) else "unsure"
    before = max((place for place in (mean, *others) if place < spread), default=mean)
    if before == mean or before < table.places["dose"] < spread:
        return "yes"
    return "no" if table.roles[before] or is_baseline(table.headers[before]) else "unsure"
