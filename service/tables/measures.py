"""Which measure a column is about, so that a mean is the outcome's and is paired with its own spread."""

import re
from typing import Literal

from service.tables.headers import suggests, words_of
from service.tables.table import Table

Verdict = Literal["yes", "no", "unsure"]

_BASELINE = re.compile(
    r"\b(?:baseline|base|basal|bl|bsl|screening|pre|predose|pretreatment|initial|age|(?:week|wk|day|visit) ?0)\b"
)
_CHANGE = re.compile(r"\b(?:change|chg|pchg|cfb|diff|difference|delta|reduction|from|vs|adjusted|post|ratio|minus)\b|δ")
_GEOMETRIC = re.compile(r"\b(?:geometric|geom|geo ?(?:ls ?)?(?:mean|sd|cv|se)|g ?(?:ls)?mean|gsd|gcv|gm[tcr])\b")
_DIFFERENCE = re.compile(r"\b(?:diff|differences?|contrast)\b")
_BETWEEN_ARMS = re.compile(
    r"\b(?:(?:vs|versus|from|to|minus|over|with) (?:placebo|pbo|control|vehicle)"
    r"|(?:placebo|pbo) (?:adjusted|corrected|subtracted)|treatment (?:difference|effect)"
    r"|(?:odds|hazard|risk|rate) ratio)\b"
)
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


def is_geometric(header: str) -> bool:
    """`ln geometric mean` is a plain mean again, that of the logarithms."""
    words = _words(header)
    return bool(_GEOMETRIC.search(words)) and not words.startswith(("log", "ln "))


def names_comparison(header: str) -> bool:
    """A difference or a ratio between arms, and not one between a patient's baseline and outcome."""
    words = _words(header)
    return bool(_BETWEEN_ARMS.search(words) or (_DIFFERENCE.search(words) and not _BASELINE.search(words)))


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
    gathered = {place for places in table.sources.values() for place in places}
    return [
        place
        for place in table.free(None, "response", "mean")
        if (not gathered or place in gathered)
        and (table[place].holds_numbers or table[place].holds_pairs)
        and not _is_accessory(table, place)
    ]


def _is_accessory(table: Table, place: int) -> bool:
    header = table.headers[place]
    if suggests(header, "limit") or (suggests(header, "count") and table[place].holds_counts):
        return True
    if table.roles[place]:
        return False
    is_visit = suggests(header, "time") and header.isalpha()  # `Week`, and not `Week 12`
    is_row_number = place == 0 and table[place].counts_rows
    return is_visit or is_row_number or suggests(header, "statistic", "headcount", "stage", "replicate")


def belonging(table: Table, spreads: list[int], mean: int) -> dict[int, Verdict]:
    """Whether each column of SDs or SEs is that of the mean: by its words, or else by the column that it follows."""
    others = {place: measure_of(table.headers[place]) for place in other_measures(table)} if spreads else {}
    return {spread: _verdict(table, spread, mean, others) for spread in spreads}


def _verdict(table: Table, spread: int, mean: int, others: dict[int, set[str]]) -> Verdict:
    header = table.headers[spread]
    of_mean = measure_of(table.headers[mean])
    of_spread = measure_of(header)
    of_others = others.values()
    if is_baseline(header) and not is_baseline(table.headers[mean]):
        return "no"
    if of_spread and (of_spread == of_mean or (of_spread < of_mean and of_spread not in of_others)):
        return "yes"
    # A unit alone, as in `SD (mmHg)`, names no measure.
    if of_spread and (measure_of(words_of(header)) or of_spread in of_others):
        if any(of_spread <= each for each in of_others):
            return "no"
        return "yes" if not others and of_mean <= of_spread else "unsure"
    before = max((place for place in (mean, *others) if place < spread), default=mean)
    if before == mean or before < table.places["dose"] < spread:
        return "yes"
    # Between a mean and its spread there may be a count, such as that of dropouts.
    is_count = not table.roles[before] and all(value.is_integer() for value in table[before].values)
    return "unsure" if mean < before and is_count and not is_baseline(table.headers[before]) else "no"
