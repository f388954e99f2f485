"""A request's stages, checked and reduced to arms, with the endpoint that they are analysed by."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from service.errors import InvalidInputError, LimitExceededError
from service.requests.covariates import Covariates, read_covariates
from service.requests.data import check_distinct_doses, check_errors_alike, check_patients, check_units
from service.requests.estimates import read_estimates
from service.requests.names import child
from service.schemas.analyses import DataRequest, ModelRequest
from service.schemas.numbers import MOST_CORRELATED_DOSES, SMALLEST
from service.schemas.stages import Arm, Stage
from service.stats.arrays import floats
from service.stats.endpoints.arms import Arms, pool, summarise, unobserved
from service.stats.endpoints.binary import Binary
from service.stats.endpoints.endpoint import Endpoint, SimulatedEndpoint
from service.stats.endpoints.estimates import FEWEST_BY_ARM, ByArm, Estimates
from service.stats.endpoints.normal import Normal
from service.stats.endpoints.regression import STAGE, ConfoundedError, Rows, adjusted, combined


class Data(NamedTuple):
    endpoint: Endpoint
    first: Arms
    later: list[Arms]  # stage 2, in blocks that each have an intercept in its test
    pooled: Arms
    designs: list[Arms]  # the doses and patients of each part, as they were given
    untested: str = ""  # why stage 2, or some of it, is not in `later`


def read_data(request: DataRequest, parts: Mapping[str, Stage]) -> Data:
    """`parts` are by their pointers: the first stage, then any pending patients, then the rest of any stage 2."""
    first, *later = parts
    if any(part.estimates for part in parts.values()):
        alone = read_estimates(request, parts)
        pooled = _combined(alone, shifted=bool(request.stage_effect), pointer="/stage_effect")
        blocks = [_combined(alone[1:], shifted=True, pointer=later[0])] if later else []
        return Data(
            Estimates(), alone[0], blocks, pooled, [unobserved(each.dose[:, 0], each.n[:, 0]) for each in alone]
        )
    rows = {pointer: _rows(part, pointer, binary=request.endpoint == "binary") for pointer, part in parts.items()}
    check_patients(int(sum(each.n.sum() for each in rows.values())), [*parts][-1])
    covariates, shift = read_covariates(parts), "/stage_effect" if request.stage_effect else None
    endpoint = _endpoint(request, covariates)
    alone = [_summary(each, pointer, binomial=endpoint == Binary()) for pointer, each in rows.items()]
    if not covariates and not (shift and later) and endpoint != ByArm():
        pooled = reduce(pool, alone)
        check_distinct_doses(pooled, [*parts][-1])
        return Data(endpoint, alone[0], alone[1:], pooled, alone)
    pooled = _adjusted(request, rows, covariates, shift)
    if not later:
        return Data(endpoint, pooled, [], pooled, alone)
    pilot = _adjusted(request, {first: rows[first]}, covariates, None)
    blocks, untested = _second(request, {pointer: rows[pointer] for pointer in later}, covariates)
    return Data(endpoint, pilot, blocks, pooled, alone, untested)


def _second(request: DataRequest, rows: Mapping[str, Rows], covariates: Covariates) -> tuple[list[Arms], str]:
    """Stage 2 for its own test, which may be impossible though the stages can be estimated together."""
    every = unobserved(*np.hstack([(each.dose, each.n) for each in rows.values()]))
    tiny = every.dose[every.n < FEWEST_BY_ARM] if request.variance == "by_arm" else floats([])
    if tiny.size == len(every.dose):
        return [], f"No arm has the {FEWEST_BY_ARM} patients that `by_arm` needs."
    try:
        found = _adjusted(request, rows, covariates, next(iter(rows)), without=tiny)
    except InvalidInputError as error:
        return [], error.detail
    doses = ", ".join(f"{dose:g}" for dose in tiny)
    return [
        found
    ], f"With `by_arm`, an arm of under {FEWEST_BY_ARM} patients has no usable variance: dose {doses}." * bool(doses)


def _endpoint(request: DataRequest, covariates: Covariates) -> Endpoint:
    if request.endpoint == "binary":
        if covariates or request.stage_effect:
            raise InvalidInputError(
                "/endpoint" if covariates else "/stage_effect",
                "Binary responses are not adjusted here, for covariates or the stage. Fit a logistic regression with "
                "dose as a factor, and send its log odds and their covariance as `estimates`.",
            )
        return read_endpoint(request, request.sigma)
    if request.variance == "by_arm":
        if request.sigma is not None:
            raise InvalidInputError("/sigma", "One known `sigma` contradicts a `variance` by arm. Remove one of them.")
        return ByArm()
    return read_endpoint(request, request.sigma)


def read_endpoint(request: ModelRequest, sigma: float | None = None) -> SimulatedEndpoint:
    """Where there are no data, or plain ones."""
    if request.variance == "by_arm":
        raise InvalidInputError(
            "/variance",
            "A binary arm's variance follows from its rate. Remove `variance`."
            if request.endpoint == "binary"
            else "Each arm's own variance is estimated from its data, and here there are none. Remove `variance`.",
        )
    if request.endpoint != "binary":
        return Normal(sigma)
    if sigma is not None:
        raise InvalidInputError("/sigma", "A binary endpoint has no σ. Remove `sigma`.")
    return Binary()


def _rows(stage: Stage, pointer: str, *, binary: bool) -> Rows:
    if stage.arms is not None:
        check_patients(sum(arm.n for arm in stage.arms), f"{pointer}/arms")
        for index in (index for index, arm in enumerate(stage.arms) if (arm.responders is not None) != binary):
            raise InvalidInputError(
                f"{pointer}/arms/{index}/{'mean' if binary else 'responders'}",
                "For a binary endpoint, give the number of `responders` in place of a `mean`."
                if binary
                else 'Responders belong to a binary endpoint. Add "endpoint": "binary" to the request.',
            )
        table = floats([(arm.dose, arm.n, *_moments(arm)) for arm in stage.arms]).T
    else:
        table = floats([(patient.dose, 1, patient.response, 0.0) for patient in stage.patients or ()]).T
        for index in np.flatnonzero((table[2] != 0) & (table[2] != 1))[:1] if binary else ():
            raise InvalidInputError(
                f"{pointer}/patients/{index}/response", "A binary response is 1 for a responder, and otherwise 0."
            )
    check_units(table[0], table[2], pointer)
    return Rows(table[0], table[1], table[2], table[3], {})


def _moments(arm: Arm) -> tuple[float, float]:
    """Its mean, and its sum of squares about that."""
    if arm.mean is None:
        return (arm.responders or 0) / arm.n, 0.0
    if arm.sd is not None:
        return arm.mean, (arm.n - 1) * arm.sd**2
    if arm.se is not None:
        return arm.mean, (arm.n - 1) * arm.n * arm.se**2
    return arm.mean, 0.0 if arm.n == 1 else math.nan


def _summary(rows: Rows, pointer: str, *, binomial: bool) -> Arms:
    arms = summarise(rows.dose, rows.n, rows.mean, rows.within)
    check_distinct_doses(arms, pointer)
    if not binomial:
        return arms
    shares = np.round(arms.mean * arms.n) / arms.n  # so that patients and arms give the same digits
    return Arms(arms.dose, arms.n, shares, np.zeros(1), arms.patients, binomial=True)


def _adjusted(
    request: DataRequest, rows: Mapping[str, Rows], covariates: Covariates, shift: str | None, without: ArrayLike = ()
) -> Arms:
    """`shift` is the field that gives all parts but the first an intercept of their own, if one does.

    The doses in `without` are left out.
    """
    pointer, by_arm = list(rows)[-1], request.variance == "by_arm"
    columns, names = covariates.coded(list(rows))
    if shift and len(rows) > 1:
        columns[STAGE] = np.repeat(floats(np.arange(len(rows)) > 0), [each.n.size for each in rows.values()])
    dose, n, mean, within = np.hstack([(each.dose, each.n, each.mean, each.within) for each in rows.values()])
    if np.unique(dose).size > MOST_CORRELATED_DOSES:
        raise LimitExceededError(
            pointer,
            f"With covariates, `stage_effect` or `by_arm` the limit is {MOST_CORRELATED_DOSES} distinct doses, since "
            "each gets a mean of its own. Round the doses, so that some coincide.",
        )
    kept = ~np.isin(dose, without)
    columns = {name: each[kept] for name, each in columns.items() if np.ptp(each[kept])}
    joined = Rows(dose[kept], n[kept], mean[kept], within[kept], columns)
    try:
        if by_arm:
            _check_spreads(adjusted(joined), pointer)
        return adjusted(joined, by_arm=by_arm)
    except ConfoundedError as error:
        raise _confounded(error, names.get(error.name), pointer if error.name in names else shift or "") from None


def _check_spreads(arms: Arms, pointer: str) -> None:
    assert arms.spreads is not None
    squares, df = arms.spreads
    rounding = 1e-13 * np.abs(arms.mean).max(initial=SMALLEST)
    for arm in np.flatnonzero((df <= 0) | (squares <= arms.n[:, 0] * rounding**2))[:1]:
        raise InvalidInputError(
            pointer,
            f"`by_arm` weights each arm by its own variance, and dose {arms.dose[arm, 0]:g} shows none. Every dose "
            "needs two or more patients whose responses differ, or an `sd` or `se` above 0. Otherwise remove "
            "`variance`.",
        )
    check_errors_alike(arms.dose[:, 0], squares / df / arms.n[:, 0], pointer, "Check the units, or remove `variance`.")


def _combined(parts: list[Arms], *, shifted: bool, pointer: str) -> Arms:
    try:  # differences from each part's own placebo have no shift left in them
        return combined(parts, stage_effect=shifted and not parts[0].over_placebo) if len(parts) > 1 else parts[0]
    except ConfoundedError as error:
        raise _confounded(error, None, pointer) from None


def _confounded(error: ConfoundedError, covariate: str | None, pointer: str) -> InvalidInputError:
    if covariate is None:
        why = "share no dose" if error.with_dose else "are told apart by the covariates already"
        return InvalidInputError(
            pointer,
            f"The stages {why}, so a shift between them cannot be estimated. Remove this."
            if pointer == "/stage_effect"
            else f"These patients and the rest of stage 2 {why}, so they cannot have an intercept of their own. If the "
            "protocol allows it, send them within `stage2`.",
        )
    other = "dose: it is the same within each arm" if error.with_dose else "the covariates before it and the dose"
    return InvalidInputError(
        child(f"{pointer}/patients/0/covariates", covariate),
        f"The covariate `{error.name}` is confounded with {other}. Its effect cannot be told from theirs, so leave "
        f"`{covariate}` out, or merge some of its labels.",
    )
