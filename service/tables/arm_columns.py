"""The columns of a table of arms: the outcome's mean, its own spread, and the arms' sizes."""

import re
from dataclasses import replace

from service.schemas.problems import Question
from service.schemas.tables import MOST_ENTRIES, ImportOptions
from service.tables.dose_column import has_one_row_a_dose
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, question, quoted
from service.tables.grid import Grid
from service.tables.headers import statistic_of, suggests, words_of
from service.tables.measures import (
    belonging,
    is_baseline,
    is_geometric,
    measure_of,
    names_change,
    other_measures,
    stated_spread,
)
from service.tables.table import Table, is_declined
from service.warnings.catalogue import Code

_SPREADS = ("sd", "se")
_NO_SIZES = ("degrees_of_freedom", "statistic", "limit", "time")


def choose_arm_columns(grid: Grid, table: Table, options: ImportOptions) -> Table:
    table = _with_mean(grid, table)
    _refuse_geometric(table)
    table = _with_sizes(grid, table, options)
    table = _with_spread(grid, table, options)
    _refuse_geometric(table)
    return table


def _refuse_geometric(table: Table) -> None:
    places = sorted({table.places[role] for role in ("mean", *_SPREADS) if role in table.places})
    if geometric := [place for place in places if is_geometric(table.headers[place])]:
        raise UnreadableTableError(
            f"Geometric statistics, as in {table.names(geometric)}, summarise the responses' logarithms, and are no "
            "plain mean and spread. Add the logarithms of the geometric mean and SD as columns headed `mean` and `sd`, "
            "and analyse on that scale. From a geometric CV, the SD is √ln(1 + CV²)."
        )


def _with_spread(grid: Grid, table: Table, options: ImportOptions) -> Table:
    mean = table.places["mean"]
    if given := [table.places[role] for role in _SPREADS if role in table.places]:
        verdicts = belonging(table, [place for place in given if place != mean], mean)
        if foreign := [place for place, verdict in verdicts.items() if verdict == "no"]:
            grid.warn(Code.MEASURE_UNCERTAIN, f"{table.names(foreign)} may not be the spread of {table.names([mean])}.")
        return table
    roles = [role for role in _SPREADS if not is_declined(getattr(options, role))]
    if roles and table[mean].holds_pairs:
        return _with_paired_spread(table, roles)
    return _with_spreads(grid, table, roles)


def count_candidates(table: Table) -> list[int]:
    """Columns of whole numbers under less usual words for a count, such as `Number of Participants Analyzed`."""
    places = [place for place in table.free(None, "response", "label") if table[place].holds_counts]
    places = [place for place in places if not table[place].counts_rows]
    return [place for place in places if suggests(table.headers[place], "headcount", "count")]


def possible_sizes(table: Table) -> list[int]:
    """The columns of whole numbers, bar those that number the rows or are headed as something else."""
    named = set(count_candidates(table))
    return [
        place
        for place in table.free()
        if table[place].holds_counts
        and not table[place].counts_rows
        and (place in named or not suggests(table.headers[place], *_NO_SIZES))
    ]


def _with_mean(grid: Grid, table: Table) -> Table:
    spreads = [table.places[role] for role in _SPREADS if role in table.places]
    paired = [place for place in spreads if table[place].holds_pairs]
    if "mean" in table.places or paired:
        return table.taking("mean", paired[:1])
    counts = count_candidates(table)
    named = [place for place in table.free("mean", "response") if place not in counts]
    named = sorted(named + [place for place in table.free(*_SPREADS) if table[place].holds_pairs])
    named = [place for place in named if not suggests(table.headers[place], "limit")] or named
    named = [place for place in named if not is_geometric(table.headers[place])] or named
    if table.sources and not (table.free("mean", *_SPREADS) or any(table[place].holds_pairs for place in table.free())):
        raise _unnamed_statistic(table)
    baselines = [place for place in named if is_baseline(table.headers[place])]
    outcomes = [place for place in named if place not in baselines]
    others = [place for place in other_measures(table) if place not in named and not is_baseline(table.headers[place])]
    others = [place for place in others if not is_geometric(table.headers[place])]
    if len(outcomes) > 1:
        raise table.several(outcomes + [place for place in others if _has_spread(table, place)], "mean")
    if outcomes and not (baselines and others):
        _check_rivals(grid, table, outcomes[0], others)
        return table.taking("mean", outcomes)
    if len(baselines) == 1 and not others:
        grid.warn(Code.MEASURE_UNCERTAIN, f"{table.names(named)} is the only mean, but may be a baseline. Check it.")
        return table.taking("mean", baselines)
    if len(others) == 1 and not baselines:
        grid.warn(Code.RESPONSE_ASSUMED, f"{table.names(others)} was read as the mean, as the only one left. Check it.")
        return table.taking("mean", others)
    cause = f"{table.names(baselines)} is from before treatment." if baselines else "No column is plainly the mean."
    candidates = outcomes + others or [place for place in table.free(None, "mean", "response") if table[place].cells]
    cure = (
        f"Choose the outcome's mean with `mean`, from {table.names(candidates, most=60)}." if candidates else "Add one."
    )
    raise AmbiguousTableError(f"{cause} {cure}", table.which("mean", candidates))


def _unnamed_statistic(table: Table) -> AmbiguousTableError:
    """Under a row of sizes, a row with no spread may as well count responders."""
    rows = [place for place in table.free() if table[place].holds_numbers and statistic_of(table.headers[place]) != "n"]
    cure = f"Choose it with `mean`, from {table.names(rows)}." if rows else "Add one, or a row of responders."
    return AmbiguousTableError(f"No row is plainly the mean. {cure}", table.which("mean", rows))


def _has_spread(table: Table, place: int) -> bool:
    return table[place].holds_pairs or table.roles[place + 1 : place + 2] in (["sd"], ["se"])


def _check_rivals(grid: Grid, table: Table, mean: int, others: list[int]) -> None:
    """The word `mean` does not make a column the outcome. Another with a spread beside it has as good a claim."""
    header = table.headers[mean]
    changes = [place for place in others if names_change(table.headers[place])]
    followed = [place for place in others if not table[place].holds_pairs and _has_spread(table, place)]
    if rivals := [place for place in followed if place in changes or _has_spread(table, mean)]:
        raise table.several(sorted([mean, *rivals]), "mean")
    if names_change(header) or not measure_of(words_of(header)):
        others = [place for place in others if place in changes or _has_spread(table, place)]
    if others:
        grid.warn(
            Code.MEASURE_UNCERTAIN,
            f"{quoted(header)} was read as the outcome's mean, and {table.names(others)} not read. "
            "If the outcome is another column, name it with `mean`.",
        )


def _likeliest_sizes(table: Table, places: list[int]) -> list[int]:
    """Those of the mean's own measure. SAS's `N Obs` and `_FREQ_` also count the patients with no response."""
    mean = table.headers[table.places["mean"]]
    places = [place for place in places if is_baseline(table.headers[place]) == is_baseline(mean)] or places
    places = [
        place for place in places if not re.search(r"(?:\bn ?obs|^freq)$", words_of(table.headers[place]))
    ] or places
    measure = measure_of(mean)
    return [place for place in places if measure and measure <= measure_of(table.headers[place])] or places


def _with_sizes(grid: Grid, table: Table, options: ImportOptions) -> Table:
    if "n" in table.places:
        return table
    named = table.free("n")
    mean = table.places["mean"]
    places = _likeliest_sizes(table, named or count_candidates(table))
    if places and not is_declined(options.n):
        table = table.taking("n", places)
        header = table.name(places[0])
        if not named and not words_of(header).endswith(("analyzed", "analysed", " n")):
            grid.warn(
                Code.SIZES_ASSUMED,
                f"{quoted(header)} was read as n. Check that it counts just the patients who have a response.",
            )
        return table
    counts = possible_sizes(table)
    cure = f"Choose it with `n`, from {table.names(counts, most=60)}, or add one." if counts else "Add one, headed `n`."
    choices = table.which("n", counts).choices
    if not (options.mean or table.reshaped or table[mean].holds_pairs or has_one_row_a_dose(table, options)):
        cure += " If a row is one patient, name the responses with `response`."
        choices.append(choice("None: each row is one patient", response=table.reference(mean)))
    has_spread = options.sd or options.se or table.free(*_SPREADS) or table[mean].holds_pairs
    unnamed = [place for place in table.free(None) if place not in counts]
    raise AmbiguousTableError(
        f"No column is plainly the n, the number of patients in each arm. {cure}",
        question("Which column is the n?", choices),
        spread_question(table, unnamed if choices and not has_spread else []),
    )


def _with_paired_spread(table: Table, roles: list[str]) -> Table:
    mean = table.places["mean"]
    if role := stated_spread(table.headers[mean]):
        return replace(table, places=table.places | {role: mean}) if role in roles else table
    name = table.reference(mean)
    raise AmbiguousTableError(
        f"The cells of {quoted(table.name(mean))} hold a second number, which may be an SD or an SE. "
        f"Give `sd={name}` or `se={name}`, or, if it is neither, `sd=none&se=none`.",
        question(
            "What is the second number in each cell?",
            [*(choice(role.upper(), **{role: name}) for role in roles), choice("Neither", sd="none", se="none")],
        ),
    )


def _with_spreads(grid: Grid, table: Table, roles: list[str]) -> Table:
    mean = table.places["mean"]
    places = [place for place in table.free(*roles) if not table[place].holds_pairs][:MOST_ENTRIES] if roles else []
    places = [place for place in places if not is_geometric(table.headers[place])] or places
    verdicts = belonging(table, places, mean)
    best = "yes" if "yes" in verdicts.values() else "unsure"
    for role in roles:
        matching = [place for place in places if table.roles[place] == role and verdicts[place] == best]
        table = table.taking(role, matching)
    taken = [table.places[role] for role in roles if role in table.places]
    if taken and best == "unsure":
        grid.warn(
            Code.MEASURE_UNCERTAIN,
            f"{table.names(taken)} was read as the spread of {table.names([mean])}, but may be another measure's. "
            "If so, name the right column with `sd` or `se`, or give `sd=none&se=none`.",
        )
    elif places and not taken:
        grid.warn(
            Code.MEASURE_UNCERTAIN,
            f"{table.names(places)} was left out, as the spread of another measure than {table.names([mean])}. "
            "If it is that mean's own, name it with `sd` or `se`.",
        )
    return table


def spread_question(table: Table, places: list[int]) -> Question:
    """It has no choices, and so is not asked, if none of these columns could be a spread."""
    choices = [
        choice(f"{table.label(place)} is the {role.upper()}", **{role: table.reference(place)})
        for place in places[:MOST_ENTRIES]
        if min(table[place].values, default=-1) >= 0
        for role in _SPREADS
    ]
    if choices:
        choices.append(choice("None", sd="none", se="none"))
    return question("Which column is the mean's spread?", choices)
