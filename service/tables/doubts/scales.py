"""Numbers that the table itself declares to be no plain responses or means."""

from service.tables.binary.candidates import category_column
from service.tables.doubts.evidence import Evidence
from service.tables.errors import UnreadableTableError, listed, quoted
from service.tables.filters import values_of
from service.tables.grid import MISSING, key_of
from service.tables.headers import suggests, words_of
from service.tables.labels import is_control, is_zero
from service.tables.measures import names_comparison
from service.tables.numbers import mean_in, rough_value
from service.warnings.catalogue import Code


def check_censoring(evidence: Evidence) -> None:
    """The mean of censored times is too short, and so is that of the others alone."""
    table = evidence.table
    if table.is_of_arms or table.endpoint == "binary":
        return
    response = table.name(table.places["response"])
    is_time = not evidence.options.response or words_of(response) == "aval" or suggests(response, "time")
    for place in (*evidence.unread, *table.covariates):
        if not suggests(table.headers[place], "censoring"):
            continue
        name = quoted(table.name(place))
        marks = {key_of(cell) for cell in evidence.rows.distinct(place)} - MISSING
        is_censored = bool(marks - {"0", "n", "no", "false"})
        if is_censored and is_time:
            raise UnreadableTableError(
                f"By {name}, {quoted(response)} holds censored values, whose mean would be biased. Fit a model for "
                "them, such as Cox's, with dose as a factor, and send its `estimates` to the analysis."
            )
        if is_censored:
            evidence.grid.warn(
                Code.MEASURE_UNCERTAIN,
                f"{name} marks censored values. If they are those of {quoted(response)}, its means are biased: "
                "fit a model for them, and send its `estimates` to the analysis.",
            )
        elif place in evidence.filters.kept or place in evidence.filters.dropped:
            evidence.grid.warn(
                Code.MEASURE_UNCERTAIN,
                f"`filter` leaves out the patients whom {name} marks as censored, which biases the means. "
                "Fit a model for censored values, and send its `estimates` to the analysis.",
            )


def warn_of_median(evidence: Evidence) -> None:
    table = evidence.table
    if "mean" in table.places and "median" in words_of(header := table.name(table.places["mean"])).split():
        evidence.grid.warn(
            Code.MEASURE_UNCERTAIN,
            f"{quoted(header)} was read as the mean. A median has another error than SD/√n. Import the patients.",
        )


def check_comparisons(evidence: Evidence) -> None:
    """Differences from placebo share its error. Where placebo has a value of its own, they are of something else."""
    table = evidence.table
    if "mean" not in table.places or not names_comparison(table.headers[table.places["mean"]]):
        return
    mean = table.places["mean"]
    no_effect = 1 if "ratio" in table.headers[mean].casefold() else 0
    doses = evidence.rows.column(table.places["dose"])
    for dose, cell in zip(doses, evidence.rows.column(mean), strict=True):
        if (is_zero(dose) or is_control(key_of(dose))) and rough_value(mean_in(cell)) not in (no_effect, None):
            return
    cause = (
        f"{table.names([mean])} may compare each arm with placebo. Such comparisons share placebo's error, and are no "
        "arms' means: send them to the analysis as `estimates`, or import each arm's own mean."
    )
    if not evidence.options.mean:
        raise UnreadableTableError(
            f"{cause} If they are the arms' own, such as changes from baseline, give `mean={table.reference(mean)}`."
        )
    evidence.grid.warn(Code.MEASURE_UNCERTAIN, cause)


def warn_of_codes(evidence: Evidence) -> None:
    """A response whose labels are in ADaM's `AVALC`, or in a SAS format."""
    table = evidence.table
    if table.is_of_arms or table.endpoint == "binary":
        return
    response = table.places["response"]
    name = quoted(table.name(response))
    if (labels := category_column(table, evidence.rows, response)) is not None:
        evidence.grid.warn(
            Code.RESPONSES_LABELLED,
            f"{name} holds the codes of {listed(values_of(evidence.rows, labels))}, which were averaged. "
            f"To count responders, give `response={table.reference(labels)}` and `endpoint=binary`.",
        )
    elif response in evidence.grid.user_formats:
        evidence.grid.warn(
            Code.RESPONSES_LABELLED,
            f"{name} has the SAS format {quoted(evidence.grid.user_formats[response])}, whose labels are not in the "
            "file, and was read as numbers. If they are categories, give `endpoint=binary`.",
        )
