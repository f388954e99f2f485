"""What a model prints in place of arms: adjusted means with their errors, and no numbers of patients."""

import re

from service.tables.arm_columns import possible_sizes
from service.tables.errors import UnreadableTableError
from service.tables.headers import suggests
from service.tables.table import Table

_CURE = (
    "Send its means, with their covariance and degrees of freedom, to the analysis as `estimates`. "
    "Or import the patients, with `covariates`."
)


def refuse_model_output(table: Table) -> None:
    """As of emmeans, SAS's LSMEANS and Stata's `margins`. Beside the arms' sizes, it is read as a table of arms."""
    if "n" in table.places and suggests(table.headers[table.places["n"]], "degrees_of_freedom"):
        raise UnreadableTableError(
            f"{table.names([table.places['n']])} holds a model's degrees of freedom, and no number of patients. {_CURE}"
        )
    if "n" in table.places or "response" in table.places or table.free("n", "subject"):
        return
    places = table.free() + [table.places[role] for role in ("mean", "se") if role in table.places]
    estimates = [place for place in places if suggests(table.headers[place], "estimate")]
    errors = [place for place in places if table.roles[place] == "se" or is_covariance(table.headers[place])]
    degrees_of_freedom = [place for place in places if suggests(table.headers[place], "degrees_of_freedom")]
    if not (estimates or degrees_of_freedom) or not errors or set(possible_sizes(table)) - {*estimates, *errors}:
        return
    raise UnreadableTableError(
        f"With {table.names(sorted({*estimates, *errors, *degrees_of_freedom}))} and no number of patients, "
        f"the table is a model's output and not arms. {_CURE}"
    )


def is_covariance(header: str) -> bool:
    """`COV1`, as SAS heads the columns of a covariance matrix."""
    return re.fullmatch(r"v?cov[ _.]?[0-9]+", header, re.I) is not None
