"""Whether a table is one of responders, and which of its columns say so."""

from dataclasses import replace

from service.schemas.problems import Choice
from service.schemas.tables import ImportOptions
from service.tables.binary import candidates
from service.tables.binary.cells import are_worded_answers, is_date
from service.tables.dose_column import has_one_row_a_dose
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, question, quoted
from service.tables.filters import Filters
from service.tables.grid import Grid, key_of
from service.tables.headers import COUNT_ROLES, suggests, words_of
from service.tables.measures import is_baseline
from service.tables.profiles import Profiles
from service.tables.table import Table, is_declined
from service.warnings.catalogue import Code

_OUTCOME_PARAMETERS = {"mean", "response", "replicates", "weights"}


def choose_binary_columns(grid: Grid, table: Table, options: ImportOptions) -> Table | None:
    """None if the endpoint is normal. Unasked, it is binary only where no column has a claim to be a normal one."""
    if options.asks_for_binary and (options.endpoint == "normal" or options.mean):
        raise UnreadableTableError(
            "A normal endpoint has no responders, and a binary one has no mean. Remove `endpoint=normal` and `mean`, "
            "or the parameters that ask for responders."
        )
    if not options.asks_for_binary and (options.endpoint or options.mean or options.sd or options.se):
        return None
    view = _filtered(table, options)
    # A reshaping calls its column the mean or the response before the endpoint is known.
    places = {
        "response" if role == "mean" else role: place for role, place in view.places.items() if role not in ("sd", "se")
    }
    view = replace(view, places=places)
    is_named = bool(places.keys() & {"response", *COUNT_ROLES})
    found = _with_named(view, options) if is_named else _with_found(grid, view, options)
    if found is None:
        return None
    found = _with_frequencies(found, options) if "response" in found.places else _with_sizes(grid, found, options)
    return replace(table, places=found.places, endpoint="binary")


def offering_responders(error: AmbiguousTableError, table: Table, options: ImportOptions) -> AmbiguousTableError:
    """A question about a normal outcome, with the choices that would make it binary."""
    asked = error.questions[0] if error.questions else question("Which column is the response?", [])
    is_of_outcome = all(each.parameters.keys() & _OUTCOME_PARAMETERS for each in asked.choices)
    if options.endpoint or options.mean or options.response or table.covariates or not is_of_outcome:
        return error
    view = _filtered(table, options)
    answers = [
        place
        for place in ([] if has_one_row_a_dose(view, options) else view.free(None, "response", "label"))
        if candidates.holds_answers(view, place)
        and (candidates.holds_words(view, place) or place in candidates.named_answers(view))
        and not suggests(view.headers[place], "covariate", "population")
    ]
    counts = []
    if not _has_subjects(view, options):
        counts = [place for place in candidates.possible_counts(view) if place not in answers]
    if view.free("mean", "sd"):  # its other counts are seldom responders
        counts = [place for place in counts if place in candidates.named_counts(view)]
    pairs = _pair_choices(view, options)
    if not (choices := pairs + candidates.binary_choices(view, counts, answers)):
        return error
    detail = error.detail
    if pairs:
        detail += " If a column counts each arm's responders, name it with `responders`, and the arms' sizes with `n`."
    elif counts:
        detail += " If a column counts each arm's responders, name it with `responders`."
    if answers:
        detail += " If one says whether a patient responded, name it with `response` and `endpoint=binary`."
    return AmbiguousTableError(detail, question(asked.text, asked.choices + choices), *error.questions[1:])


def _pair_choices(table: Table, options: ImportOptions) -> list[Choice]:
    if table.free("subject", "mean", "sd", "se") or not has_one_row_a_dose(table, options):
        return []
    return candidates.count_pair_choices(table)


def _filtered(table: Table, options: ImportOptions) -> Table:
    """In ADaM, what `AVAL` and `AVALC` hold depends on the parameter."""
    failing = Filters(table, options.filter).failing(table.rows)
    return replace(table, profiles=Profiles(table.rows.without(failing))) if failing else table


def _moved(table: Table, *, old: str, new: str) -> Table:
    return replace(table, places={new if role == old else role: place for role, place in table.places.items()})


def _with_named(table: Table, options: ImportOptions) -> Table | None:
    """The cells tell counts from answers, whichever of `response` and `responders` has named their column."""
    if "response" not in table.places:
        if (place := table.places.get("responders")) is None:
            return table.taking("responders", [] if is_declined(options.responders) else candidates.named_counts(table))
        is_of_patients = candidates.holds_answers(table, place) and not _are_counts(
            table, place, options, is_named=True
        )
        return (
            _moved(table, old="responders", new="response")
            if is_of_patients or candidates.holds_words(table, place)
            else table
        )
    place = table.places["response"]
    if candidates.holds_words(table, place):
        return table
    if candidates.holds_tallies(table, place) and (
        options.asks_for_binary or candidates.holds_fractions(table, place) or has_one_row_a_dose(table, options)
    ):
        return _moved(table, old="response", new="responders")
    if not options.asks_for_binary:
        return None
    return _moved(table, old="response", new="responders") if _is_row_an_arm(table, options) else table


def _has_sizes(table: Table) -> bool:
    return "n" in table.places or bool(candidates.size_candidates(table))


def _is_row_an_arm(table: Table, options: ImportOptions) -> bool:
    return _has_sizes(table) and has_one_row_a_dose(table, options)


def _has_subjects(table: Table, options: ImportOptions) -> bool:
    """In a table of arms, an `ID` only numbers them."""
    return "subject" in table.places or (bool(table.free("subject")) and not _is_row_an_arm(table, options))


def _with_found(grid: Grid, table: Table, options: ImportOptions) -> Table | None:
    if (categories := _categories(table, options)) is not None:
        return table.taking("response", [categories])
    has_subjects = _has_subjects(table, options)
    counts = []
    if not has_subjects:
        counts = [place for place in candidates.named_counts(table) if _are_counts(table, place, options)]
    if not options.asks_for_binary and _has_normal_outcome(table, counts):
        return None
    if counts:
        if suggests(header := table.headers[counts[0]], "events") and len(counts) == 1:
            grid.warn(
                Code.RESPONSE_ASSUMED,
                f"{quoted(header)} was read as the responders. Check that it counts each patient at most once.",
            )
        return table.taking("responders", counts)
    others = (
        [] if has_subjects else [place for place in table.free() if suggests(table.headers[place], "non_responders")]
    )
    if len(others) == 1 and candidates.possible_counts(table) == others and _are_counts(table, others[0], options):
        return table.taking("non_responders", others)
    is_usable = candidates.holds_two_values if options.asks_for_binary else candidates.holds_words
    named = candidates.named_answers(table)
    is_of_arms = _is_row_an_arm(table, options)
    answers = [
        place for place in named if candidates.holds_words(table, place) or (is_usable(table, place) and not is_of_arms)
    ]
    if options.asks_for_binary and not answers:  # until a parameter is chosen, `AVALC` holds numbers too
        answers = [place for place in named if any(are_worded_answers([cell]) for cell in table.rows.words(place))]
    # Beside a column of numbers, which would else be the response, only a plain header makes the endpoint binary.
    if answers and (options.asks_for_binary or not _has_lone_measure(table, answers)):
        return table.taking("response", answers)
    return _with_unnamed(grid, table, options)


def _categories(table: Table, options: ImportOptions) -> int | None:
    """`AVALC`, where the only other outcome is its codes. Their mean is no response unless the sender says so."""
    outcomes = [place for place in table.free("response") if table[place].holds_numbers]
    has_criteria = options.asks_for_binary and len(candidates.named_answers(table)) > 2
    if len(outcomes) != 1 or has_criteria:
        return None
    return candidates.category_column(table, table.rows, outcomes[0])


def _has_normal_outcome(table: Table, counts: list[int]) -> bool:
    """A rate has an SE too, so that tells of a mean only where no column of whole counts is there."""
    spreads = (
        table.free("sd")
        if any(candidates.holds_whole_numbers(table, place) for place in counts)
        else table.free("sd", "se")
    )
    about_counts = [
        place for place in table.free("response") if counts and suggests(table.headers[place], *COUNT_ROLES)
    ]
    return any(
        (table[place].holds_numbers or table[place].holds_pairs) and not is_baseline(table.headers[place])
        for place in spreads + table.free("mean", "response")
        if table.roles[place] != "response" or place not in counts + about_counts
    )


def _has_lone_measure(table: Table, answers: list[int]) -> bool:
    """Whether there is a measure to be the response, and the answers' header only hints that they are."""
    is_plain = any(
        table.roles[place] == "response" or suggests(table.headers[place], "responders") for place in answers
    )
    return not is_plain and any(
        table[place].holds_numbers
        and not suggests(table.headers[place], "covariate")
        and not is_baseline(table.headers[place])
        for place in table.free(None)
        if not suggests(table.headers[place], "responder")
    )


def _are_counts(table: Table, place: int, options: ImportOptions, *, is_named: bool = False) -> bool:
    """And not a patient's own number of events, or a patient's 0 or 1."""
    if table.sources or candidates.holds_tallies(table, place) or any(map(is_date, table[place].cells)):
        return True
    if has_one_row_a_dose(table, options) and "responders" in words_of(table.headers[place]):
        return True
    if not (_has_sizes(table) or "non_responders" in table.places or _non_responders(table, place)):
        return False
    return is_named or has_one_row_a_dose(table, options) or not candidates.holds_answers(table, place)


def _with_unnamed(grid: Grid, table: Table, options: ImportOptions) -> Table | None:
    counts = [] if _has_subjects(table, options) else candidates.possible_counts(table)
    unknown = [
        place
        for place in table.free(None, "response")
        if table[place].cells and place not in candidates.size_candidates(table)
    ]
    answers = [
        place
        for place in unknown
        if (candidates.holds_two_values(table, place) or candidates.holds_words(table, place))
        and not suggests(table.headers[place], "covariate", "population")
    ]
    one_row_a_dose = has_one_row_a_dose(table, options)
    if not options.asks_for_binary:
        counts = [place for place in counts if one_row_a_dose and candidates.holds_tallies(table, place)]
        answers = [
            place
            for place in answers
            if candidates.holds_words(table, place) and candidates.holds_answers(table, place)
        ]
        if len(counts + answers) != 1 or set(unknown) - {*counts, *answers}:
            return None
    answers = [place for place in answers if not (one_row_a_dose and counts and table[place].holds_numbers)]
    if len(counts + answers) != 1:
        raise AmbiguousTableError(
            "No column plainly holds the responders. "
            "Name each arm's count with `responders`, or each patient's yes or no with `response`. "
            "A measurement must first be turned into a yes or a no, in a column of its own.",
            question(
                "Which column holds the responders?",
                _pair_choices(table, options) + candidates.binary_choices(table, counts, answers),
            ),
        )
    grid.warn(
        Code.RESPONSE_ASSUMED,
        f"{table.names(counts + answers)} was read as the responders, as the only column that could be. Check it.",
    )
    return table.taking("responders", counts).taking("response", answers)


def _non_responders(table: Table, responders: int) -> list[int]:
    """`No` may as well number the rows, unless it is beside `Yes`."""
    is_yes = words_of(table.headers[responders]) == "yes"
    return [
        place
        for place in table.free()
        if (suggests(table.headers[place], "non_responders") or (is_yes and words_of(table.headers[place]) == "no"))
        and not candidates.holds_shares(table, place)
    ]


def _with_sizes(grid: Grid, table: Table, options: ImportOptions) -> Table:
    place = table.places[table.outcome]
    is_plain = options.asks_for_binary or suggests(table.headers[place], *COUNT_ROLES)
    if candidates.holds_fractions(table, place) and not (is_plain or has_one_row_a_dose(table, options)):
        raise AmbiguousTableError(
            f"{table.names([place])} holds fractions, and a dose has several rows. "
            "If each is the responders of a group of patients, give `endpoint=binary`. "
            "If each is one patient's score, write it as a plain number.",
            question("What are the fractions?", [choice("Responders out of patients", endpoint="binary")]),
        )
    if candidates.holds_fractions(table, place) or any(map(is_date, table[place].cells)):
        return replace(table, places={role: place for role, place in table.places.items() if role != "n" or options.n})
    if not is_declined(options.non_responders):
        table = table.taking("non_responders", _non_responders(table, place))
    has_both = table.places.keys() >= set(COUNT_ROLES)
    if "n" in table.places:
        return table
    sizes = [] if is_declined(options.n) else candidates.size_candidates(table)
    # Columns that agree leave nothing to choose.
    sizes.sort(key=lambda size: table.roles[size] != "n")
    columns = [table.rows.column(size) for size in sizes]
    sizes = [size for index, size in enumerate(sizes) if columns[index] not in columns[:index]]
    if not sizes and not has_both:
        others = [place for place in table.free() if table[place].holds_counts and not is_declined(options.n)]
        choices = [
            choice(f"{table.label(place)} counts all the patients", n=table.reference(place)) for place in others
        ]
        choices += [
            choice(f"{table.label(place)} counts the others", non_responders=table.reference(place)) for place in others
        ]
        raise AmbiguousTableError(
            f"No column plainly gives the number of patients that {quoted(table.name(place))} is out of. "
            "Name one with `n` or `non_responders`, or add one, headed `n`.",
            question("Which column gives the arms' sizes?", choices),
        )
    table = table.taking("n", sizes)
    if sizes and not has_both and table.roles[sizes[0]] != "n" and not suggests(table.headers[sizes[0]], "denominator"):
        grid.warn(
            Code.SIZES_ASSUMED,
            f"{table.names(sizes)} was read as n. Check that it counts the patients that the responders are out of.",
        )
    return table


def _with_frequencies(table: Table, options: ImportOptions) -> Table:
    """A row for the yeses of a dose and another for its noes, as PROC FREQ and R's `table` give, has their count."""
    if table.places.keys() & {"n", "subject"} or is_declined(options.n) or table.free("subject") or table.reshaped:
        return table
    if table.weights is not None:
        return table
    sizes = candidates.size_candidates(table)
    sizes += [
        place
        for place in table.free(None)
        if words_of(table.headers[place]) in ("freq", "frequency") and place not in sizes
    ]
    sizes = [place for place in sizes if candidates.holds_whole_numbers(table, place)]
    keys = [table.places[role] for role in ("dose", "stage", "response") if role in table.places]
    kinds = set(zip(*(table.rows.column(place) for place in keys), strict=True))
    is_grouped = len({tuple(map(key_of, kind)) for kind in kinds}) == len(table.rows)
    if is_grouped and len(sizes) == 1 and not has_one_row_a_dose(table, options):
        return table.taking("n", sizes)
    if is_grouped and not sizes:
        sizes = [
            place
            for place in table.free(None)
            if candidates.holds_whole_numbers(table, place) and not table[place].counts_rows
        ]
    if not sizes:
        return table
    choices = [choice(f"{table.label(place)} counts a row's patients", n=table.reference(place)) for place in sizes]
    raise AmbiguousTableError(
        f"A row may stand for several patients with the same answer, counted in {table.names(sizes)}. "
        "If so, name that column with `n`. If each row is one patient, give `n=none`.",
        question("How many patients is a row?", [*choices, choice("Each row is one patient", n="none")]),
    )
