"""Deciding which column plays which role."""

from dataclasses import replace

from service.schemas.problems import Choice
from service.schemas.tables import MOST_ENTRIES, ImportOptions
from service.tables.arm_columns import choose_arm_columns, count_candidates, spread_question
from service.tables.binary.columns import choose_binary_columns, offering_responders
from service.tables.covariates import refuse_covariates
from service.tables.dose_column import has_one_row_a_dose
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, listed, question, quoted
from service.tables.grid import Grid
from service.tables.headers import ARM_ROLES, ROLES, suggests, words_of
from service.tables.layouts.replicates import are_alike
from service.tables.measures import is_baseline, other_measures
from service.tables.model_output import refuse_model_output
from service.tables.table import Table, is_declined
from service.warnings.catalogue import Code

_NOT_FOR_ARMS = "`response` is for a table of patients. For arms, give `mean` or `responders` in its place."


def choose_columns(grid: Grid, table: Table, options: ImportOptions) -> Table:
    table = _with_given(table, options)
    if not is_declined(options.stage):
        table = table.taking("stage", table.free("stage"))
    header = table.name(table.places["dose"])
    if words_of(header).startswith("trt") and header[-1] in "Nn" and not options.dose_map:
        grid.warn(
            Code.DOSE_MAY_BE_CODE,
            f"{quoted(header)} often holds treatment codes. If these are not doses, translate them by `dose_map`.",
        )
    if binary := choose_binary_columns(grid, table, options):
        refuse_covariates(table, is_binary=True)
        table = binary if binary.is_of_arms else _with_subject(binary, options)
    else:
        try:
            table = _with_normal_outcome(grid, table, options)
        except AmbiguousTableError as error:
            raise offering_responders(error, table, options) from None
    return replace(table, places={role: table.places[role] for role in ROLES if role in table.places})


def _with_normal_outcome(grid: Grid, table: Table, options: ImportOptions) -> Table:
    if "response" in table.places and "n" in table.places:
        raise UnreadableTableError(_NOT_FOR_ARMS)
    refuse_model_output(table)
    if _is_of_arms(table, options):
        refuse_covariates(table, is_binary=False)
        return choose_arm_columns(grid, table, options)
    return _with_response(grid, _with_subject(table, options), options)


def _with_subject(table: Table, options: ImportOptions) -> Table:
    subjects = [] if is_declined(options.subject) else table.free("subject")
    subjects.sort(key=lambda place: words_of(table.headers[place]) != "usubjid")  # ADaM's own id comes first
    return table.taking("subject", subjects[:1])


def _with_given(table: Table, options: ImportOptions) -> Table:
    places = table.given(options, is_final=True)
    # A reshaping has already read a column that was named as the response.
    places = table.places | {role: place for role, place in places.items() if place not in table.absorbed}
    if "response" in places and table[places["response"]].holds_pairs and "mean" not in places:
        places["mean"] = places.pop("response")
    # One column of cells such as `2.5 (5.8)` is both the mean and the spread.
    own = [place for role, place in places.items() if role not in ("sd", "se") or not table[place].holds_pairs]
    if len(set(own)) < len(own):
        raise UnreadableTableError(f"Two of {listed(places)} name the same column. Give each its own.")
    if "response" in places and places.keys() & set(ARM_ROLES) - {"n"}:
        raise UnreadableTableError(_NOT_FOR_ARMS)
    return replace(table, places=places)


def _is_of_arms(table: Table, options: ImportOptions) -> bool:
    if "response" in table.places:
        return False
    if table.places.keys() & ARM_ROLES or table.sources:
        return True
    counts = table.free("n")
    responses = table.free("response")
    spreads = table.free("sd", "se")
    unknown = [] if table.free("subject") else table.free(None)
    if any(table[place].holds_pairs for place in responses or unknown + table.free("mean", "sd", "se")):
        return True
    if table.free("mean"):
        if not counts and responses and not count_candidates(table):
            raise table.several(table.free("mean", "response"), "response")
        return True
    if counts and spreads:
        return True
    if not counts and not table.free("subject"):
        # Other words for a count are believed only beside a spread, or where each dose has one row.
        spreads = [place for place in spreads if set(table[place].values) - {0, 1}]  # and no flag of side effects
        headcounts = [place for place in count_candidates(table) if suggests(table.headers[place], "headcount")]
        if spreads and (headcounts or (not responses and has_one_row_a_dose(table, options))):
            return True
        signs = headcounts or (spreads if _sizes(table) else [])
        counts = signs if signs and has_one_row_a_dose(table, options) else []
    if counts and responses:
        raise _patients_or_arms(table, counts, responses, options)
    return False


def _patients_or_arms(
    table: Table, signs: list[int], responses: list[int], options: ImportOptions
) -> AmbiguousTableError:
    detail = (
        f"With the column {quoted(table.name(signs[0]))}, a row may be an arm and not a patient. "
        f"Name the column of means with `mean`, such as `mean={table.reference(responses[0])}`. "
        "Only if each row is one patient, name it with `response`."
    )
    choices = _as_means(table, responses) + _as_responses(table, responses)
    if not options.weights and not has_one_row_a_dose(table, options):
        counts = table.reference(signs[0])
        detail += f" If it counts the patients who have the row's response, give `weights={counts}`."
        choices.append(choice(f"{table.label(signs[0])} counts the patients with that response", weights=counts))
    return AmbiguousTableError(detail, question("Is each row an arm or a patient?", choices))


def _with_response(grid: Grid, table: Table, options: ImportOptions) -> Table:
    if "response" in table.places:
        return table
    named = table.free("response")
    if len(named) > 1 and not _may_be_replicates(table, named, options):
        raise table.several(named, "response")
    places = named or [place for place in table.free(None) if table.headers[place]]
    if len(places) != 1 or (not named and table.free("n") and has_one_row_a_dose(table, options)):
        raise _no_response(table, options, "No column is plainly the response.")
    name = quoted(table.name(places[0]))
    if is_baseline(table.headers[places[0]]):
        if not all(is_baseline(table.headers[place]) for place in other_measures(table)):
            raise _no_response(table, options, f"{name} is a baseline, and not the outcome.")
        grid.warn(Code.MEASURE_UNCERTAIN, f"{name} was read as the response, but may be a baseline. Check it.")
    if not named:
        grid.warn(Code.RESPONSE_ASSUMED, f"{name} was read as the response, as the only column left. Check it.")
    return table.taking("response", places)


def _may_be_replicates(table: Table, places: list[int], options: ImportOptions) -> bool:
    return not options.replicates and are_alike(table, places) and has_one_row_a_dose(table, options)


def _sizes(table: Table) -> list[int]:
    """The columns that could be the arms' sizes. Those of a table of patients, such as 1, 2, 3, could not."""
    return [place for place in table.free(None, "n") if table[place].holds_counts and not table[place].counts_rows]


def _no_response(table: Table, options: ImportOptions, cause: str) -> AmbiguousTableError:
    """The advice follows the table's shape: `response` would make each arm of a table of arms one patient."""
    numeric = [place for place in table.free(None, "response", "label") if table[place].holds_numbers]
    numeric = [place for place in numeric if not is_baseline(table.headers[place])] or numeric
    one_row_a_dose = has_one_row_a_dose(table, options)
    has_n = bool(table.free("n"))
    sizes = _sizes(table) if one_row_a_dose or has_n else []
    means = [place for place in numeric[:MOST_ENTRIES] if sizes and sizes != [place]]
    cure = ""
    choices = []
    if not has_n and _may_be_replicates(table, numeric, options):
        if len(numeric) <= MOST_ENTRIES and not any(suggests(table.headers[place], "time") for place in numeric):
            cure = f" If {table.names(numeric)} are replicates, list them all in `replicates`."
            choices = [choice("All are replicates", replicates=map(table.reference, numeric))]
    elif means:
        cure = f" If each row is an arm, name its `mean`, from {table.names(means)}, with its `n`, and `sd` or `se`."
        if any(table[place].holds_counts for place in means):
            cure += " A count of responders is no mean."
        choices = _as_means(table, means)
        if one_row_a_dose and has_n:
            asked = question("Which column is the mean?", choices)
            return AmbiguousTableError(cause + cure, asked, spread_question(table, means[1:]))
    columns = table.names(numeric or [place for place in table.free() if table.headers[place]], most=60)
    choose = "If each row is one patient, choose" if cure else "Choose"
    cure += f" {choose} it with `response`, from {columns}."
    asked = question("Which column is the response?", choices + _as_responses(table, numeric))
    return AmbiguousTableError(cause + cure, asked)


def _as_means(table: Table, places: list[int]) -> list[Choice]:
    return [
        choice(f"{table.label(place)} is each arm's mean", mean=table.reference(place))
        for place in places[:MOST_ENTRIES]
    ]


def _as_responses(table: Table, places: list[int]) -> list[Choice]:
    return [
        choice(f"{table.label(place)} is one patient's response", response=table.reference(place))
        for place in places[:MOST_ENTRIES]
    ]
