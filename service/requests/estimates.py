"""Stages that come as estimates with a covariance, checked."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from service.errors import InvalidInputError
from service.requests.data import check_errors_alike, check_patients, check_units
from service.schemas.analyses import DataRequest
from service.schemas.numbers import SMALLEST
from service.schemas.stages import Estimates, Stage
from service.stats.arrays import Floats, diagonal_scale, floats
from service.stats.curves.candidates import CurveSet
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.estimates import as_arms

# Printed figures may differ from their mirror images by this much, as a correlation.
_ROUNDING = 0.01


def read_estimates(request: DataRequest, stages: Mapping[str, Stage]) -> list[Arms]:
    if request.sigma is not None or request.variance == "by_arm":
        field = "variance" if request.sigma is None else "sigma"
        raise InvalidInputError(f"/{field}", f"`estimates` carry their own covariance. Remove `{field}`.")
    found: list[Arms] = []
    for pointer, stage in stages.items():
        if (given := stage.estimates) is None:
            raise InvalidInputError(
                pointer, "The other stage comes as `estimates`. Send this one so too, from the same model."
            )
        if found and given.over_placebo != found[0].over_placebo:
            raise InvalidInputError(
                f"{pointer}/estimates/over_placebo", "Send both stages as differences from placebo, or neither."
            )
        if given.over_placebo and request.endpoint == "binary":
            raise InvalidInputError(
                "/endpoint",
                "Log odds ratios do not say how often placebo responds, so they give no probabilities. Leave "
                "`endpoint` out, and effects will be log odds ratios; or send the log odds of every arm.",
            )
        found.append(_arms(given, f"{pointer}/estimates"))
        _check_errors(found, f"{pointer}/estimates/covariance")
    return found


def _check_errors(stages: Sequence[Arms], pointer: str) -> None:
    """Across the stages too, since they are fitted together."""
    doses = np.concatenate([each.dose[each.estimated, 0] for each in stages])
    weights = np.concatenate([each.weight[each.estimated, 0] for each in stages])
    check_errors_alike(
        doses,
        1 / weights,
        pointer,
        "Check the units. Leave out a dose that could not be estimated; or, if dose 0 is a reference with no error, "
        "leave that out and set `over_placebo`.",
    )


def _arms(given: Estimates, pointer: str) -> Arms:
    doses = floats(given.doses)
    values = floats(given.values)
    k = doses.size
    if np.unique(doses).size < k:
        raise InvalidInputError(f"{pointer}/doses", "A dose is repeated. Give one estimate for each dose.")
    if given.over_placebo and not doses.all():
        raise InvalidInputError(
            f"{pointer}/doses", "Placebo has no difference from itself. Leave dose 0 out, with its row and column."
        )
    if values.size != k:
        raise InvalidInputError(f"{pointer}/values", f"There are {k} doses. Give a value for each.")
    check_units(doses, values, pointer)
    matrix = _covariance(given.covariance, k, f"{pointer}/covariance")
    n = _sizes(given, f"{pointer}/n")
    return as_arms(doses, values, matrix, n=n, df=given.df or math.inf, over_placebo=given.over_placebo)


def _covariance(rows: list[list[float]], k: int, pointer: str) -> Floats:
    if {len(rows), *map(len, rows)} != {k}:
        raise InvalidInputError(pointer, f"There are {k} doses. Give the whole matrix: {k} rows of {k} numbers.")
    matrix = floats(rows)
    not_positive = np.flatnonzero(np.diag(matrix) < SMALLEST)
    if not_positive.size:
        i = not_positive[0]
        raise InvalidInputError(f"{pointer}/{i}/{i}", "A variance must be positive. Give the standard error squared.")
    scale = diagonal_scale(matrix)
    asymmetric = np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING * scale)
    if asymmetric.size:
        i, j = asymmetric[0]
        raise InvalidInputError(
            f"{pointer}/{i}/{j}",
            f"The matrix is not symmetric: this entry is {matrix[i, j]:g}, and its mirror image {matrix[j, i]:g}. "
            "Give both triangles in full.",
        )
    matrix = (matrix + matrix.T) / 2
    if not np.linalg.eigvalsh(matrix / scale)[0] > 1e-8:
        raise InvalidInputError(
            pointer,
            "The matrix is not positive definite, so some contrast of the estimates would have no error. Check that "
            "it holds variances and covariances, in the order of `doses`, and give it with more digits.",
        )
    return matrix


def _sizes(given: Estimates, pointer: str) -> Floats | None:
    if not given.n:
        return None
    check_patients(sum(given.n), pointer)
    if lacks_placebo_size(given):
        return floats([round(sum(given.n) / len(given.n)), *given.n])
    if given.over_placebo and len(given.n) != len(given.doses) + 1:
        raise InvalidInputError(pointer, "Give the patients on placebo and then on each dose.")
    if not given.over_placebo and len(given.n) != len(given.doses):
        raise InvalidInputError(pointer, "Give the patients on each dose.")
    return floats(given.n)


def lacks_placebo_size(given: Estimates) -> bool:
    """It is then taken as the mean of the others."""
    return given.over_placebo and len(given.n or ()) == len(given.doses)


def check_counted(arms: Arms, pointer: str) -> None:
    if not arms.counted:
        raise InvalidInputError(
            f"{pointer}/estimates/n", "To allocate patients, give the number that each dose has had."
        )


def check_over_placebo(curves: CurveSet, targets: Sequence[Target], arms: Arms) -> None:
    """Differences from placebo say nothing of the response's level."""
    if not arms.over_placebo:
        return
    for index, target in enumerate(targets):
        if not target.over_placebo:
            raise InvalidInputError(
                f"/targets/{index}/kind",
                "Differences from placebo give effects, and no responses. Ask for an `effect`, a `td` or an `ed`.",
            )
    for index, curve in enumerate(each.curve for each in curves.candidates):
        if curve.intercept is None and np.any(curve.mean(np.zeros((1, 1)), curve.samples)):
            raise InvalidInputError(
                f"/candidates/{index}" if curves.averaged else "/model",
                "For differences from placebo, a curve must be 0 at dose 0, or have a free intercept such as `e0`, "
                "with no bounds.",
            )
