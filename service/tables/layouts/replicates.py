"""Replicates side by side: a row for each dose, and a column for each response at it."""

import re
from itertools import takewhile
from statistics import fmean

from service.schemas.tables import ImportOptions
from service.tables.dose_column import has_one_row_a_dose
from service.tables.errors import UnreadableTableError
from service.tables.grid import Grid
from service.tables.headers import ARM_ROLES, suggests, words_of
from service.tables.layouts.stacking import stack
from service.tables.measures import is_baseline
from service.tables.model_output import is_covariance
from service.tables.numbers import rough_value
from service.tables.table import Table, is_declined
from service.warnings.catalogue import Code

# No header, what pandas and readr put for none, or the number of a further replicate.
_UNHEADED = re.compile(r"|unnamed: [0-9]+|\.\.\.[0-9]+|rep(?:licate)? ?[0-9]+", re.I)
# How many times wider the range of one replicate column may be than another's.
_WIDER = 4


def stack_replicates(grid: Grid, table: Table, options: ImportOptions) -> Table:
    if table.reshaped or any(map(is_declined, options.replicates)):
        return table
    given = table.given(options)
    if options.replicates:
        places = {table.find(name, "replicates") for name in options.replicates}
        if "response" in given:
            places.add(given.pop("response"))
        if places & {table.places["dose"], *given.values()} or given.keys() & ARM_ROLES:
            raise UnreadableTableError("`replicates` names the columns of patients' responses, and no other.")
        return stack(grid, table, options, sorted(places), "replicates")
    if given.keys() & ARM_ROLES or table.free("n") or len(table.free()) < 2:
        return table
    found = _evident(table, given, options)
    if not found:
        return table
    grid.warn(
        Code.REPLICATES_ASSUMED,
        f"{table.names(found)} were read as independent replicates at each row's dose. If they are visits, "
        "repeated readings of one sample or other measures, give `replicates=none` and name one with `response`.",
    )
    return stack(grid, table, options, found, "replicates")


def _evident(table: Table, given: dict[str, int], options: ImportOptions) -> list[int]:
    others = {place for role, place in given.items() if role != "response"}
    free = [place for place in table.free(None, "response", "subject") if place not in others]
    numeric = [place for place in free if table[place].holds_numbers]
    headed = [place for place in numeric if not _UNHEADED.fullmatch(table.headers[place])]
    if "response" not in given and (numbered := _numbered(table, numeric)):
        if all(suggests(table.headers[place], "replicate") for place in numbered):
            return numbered
        means = [place for place in table.free() if table.roles[place] == "mean" or _is_estimate(table, place)]
        if is_covariance(table.headers[numbered[0]]) or not all(_is_mean_of(table, mean, numbered) for mean in means):
            return []
        places = numbered
    else:
        # One header over several columns.
        first = [given["response"]] if "response" in given else table.free("response") or headed or numeric[:1]
        if len(first) != 1 or table.free("subject", "mean", "sd", "se"):
            return []
        to_the_right = range(first[0] + 1, len(table.headers))
        unheaded = takewhile(lambda place: place in numeric and place not in headed, to_the_right)
        places = [*first, *unheaded]
    return places if len(places) > 1 and are_alike(table, places) and has_one_row_a_dose(table, options) else []


def _numbered(table: Table, places: list[int]) -> list[int]:
    """Headers that differ only in counting from 1, such as `Y1` and `Y2`, where no other may be the response."""
    parts = {
        place: re.fullmatch(r"(.*?) ?([0-9]{1,3}|(?<= )[a-h])", words_of(table.headers[place])) for place in places
    }
    counted = {place: match for place, match in parts.items() if match}
    counts = [int(match[2]) if match[2].isdigit() else ord(match[2]) - ord("a") + 1 for match in counted.values()]
    is_series = len({match[1] for match in counted.values()}) == 1 and counts == list(range(1, len(counts) + 1))
    is_timed = any(
        suggests(table.headers[place], "time", "stage") or is_baseline(table.headers[place]) for place in counted
    )
    has_rival = any(place not in counted for place in table.free("response"))
    return list(counted) if is_series and len(counted) > 1 and not is_timed and not has_rival else []


def _is_estimate(table: Table, place: int) -> bool:
    return suggests(table.headers[place], "estimate")


def _is_mean_of(table: Table, mean: int, places: list[int]) -> bool:
    """A mean lies among its own replicates in every row, and seldom among its covariances."""
    for row in table.rows.part(0, 100):
        value = rough_value(row.at(mean))
        values = [each for place in places if (each := rough_value(row.at(place))) is not None]
        if value is not None and values and not min(values) <= value <= max(values):
            return False
    return True


def are_alike(table: Table, places: list[int]) -> bool:
    """Replicates cover about the same range. A count or a spread beside a mean does not."""
    columns = [values for place in places if len(values := table[place].values) > 1]
    if len(columns) < 2:
        return False
    ranges = [max(values) - min(values) for values in columns]
    means = [fmean(values) for values in columns]
    longest = max(map(len, columns))
    narrowest = min(each for each, values in zip(ranges, columns, strict=True) if len(values) == longest)
    return max(ranges) <= _WIDER * narrowest and max(means) - min(means) <= max(ranges)
