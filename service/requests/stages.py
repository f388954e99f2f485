"""A request's stages, checked and reduced to arms, with the endpoint that they are analysed by."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.requests.covariates import Covariates, read_covariates
from service.requests.data import check_distinct_doses, check_errors_alike, check_patients, check_units
from service.requests.endpoint import named_endpoint, read_endpoint
from service.requests.estimates import read_estimates
from service.requests.names import child
from service.schemas.analyses import DataRequest
from service.schemas.numbers import MOST_CORRELATED_DOSES
from service.schemas.stages import Arm, Stage
from service.stats.arrays import Floats, column, floats
from service.stats.endpoints.arms import Arms, summarise, unobserved
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.estimates import FEWEST_BY_ARM, Estimates
from service.stats.endpoints.regression import STAGE, Regression, Rows, combine_estimates
from service.stats.endpoints.stages import Blocks, EstimatedBlocks, Stages

_STAGE_EFFECT = "/stage_effect"


@dataclass(frozen=True)
class Data:
    endpoint: Endpoint
    stages: Stages
    given: Sequence[Arms]  # each part as it was sent, with no adjustment
    untested: str = ""  # why stage 2, or some of it, is not in its test
    has_second_test: bool = True  # False where none of it is


class _Table(NamedTuple):
    """A part's patients or arms, a row each."""

    dose: Floats
    n: Floats
    mean: Floats
    within: Floats  # the sum of squares about the mean; NaN where it is unknown


def read_data(request: DataRequest, parts: Mapping[str, Stage]) -> Data:
    """`parts` are by their pointers: the first stage, then any pending patients, then the rest of any stage 2."""
    if any(part.estimates for part in parts.values()):
        return _of_estimates(request, parts)
    pointers = list(parts)
    binary = not named_endpoint(request.endpoint).has_sigma
    tables = {pointer: _table(part, pointer, binary=binary) for pointer, part in parts.items()}
    check_patients(int(sum(each.n.sum() for each in tables.values())), pointers[-1])
    covariates = read_covariates(parts)
    endpoint = read_endpoint(request, request.sigma, has_covariates=bool(covariates))
    blocks = Blocks(
        arms=[_summary(table, pointer, endpoint) for pointer, table in tables.items()],
        by_arm=endpoint.weighs_by_arm,
        stage_effect=request.fits_stage_effect,
        patient_rows=partial(_patient_rows, tables, covariates) if covariates else None,
    )
    if not blocks.are_adjusted:
        stages = blocks.stages
        check_distinct_doses(stages.pooled, pointers[-1])
        return Data(endpoint, stages, blocks.arms)
    _check_few_doses(blocks.arms, pointers[-1])
    _check(blocks.pooled, covariates, pointers, stage_pointer=_STAGE_EFFECT)
    if len(pointers) == 1:
        return Data(endpoint, blocks.stages, blocks.arms)
    _check(blocks.first, covariates, pointers[:1], stage_pointer="")
    return _with_second_test(Data(endpoint, blocks.stages, blocks.arms), blocks, covariates, pointers[1:])


def _of_estimates(request: DataRequest, parts: Mapping[str, Stage]) -> Data:
    first, *later = read_estimates(request, parts)
    pooled = _combined([first, *later], stage_effect=request.fits_stage_effect, pointer=_STAGE_EFFECT)
    second = (_combined(later, stage_effect=True, pointer=list(parts)[1]),) if later else ()
    endpoint = Estimates(scale=named_endpoint(request.endpoint).link)
    given = [replace(each.design, counted=each.counted) for each in (first, *later)]
    return Data(endpoint, Stages(first, second, pooled, EstimatedBlocks([first, *later])), given)


def _combined(parts: Sequence[Arms], *, stage_effect: bool, pointer: str) -> Arms:
    if len(parts) == 1:
        return parts[0]
    # Differences from each part's own placebo have no shift left in them.
    regression = combine_estimates(parts, stage_effect=stage_effect and not parts[0].over_placebo)
    _check(regression, Covariates({}), [pointer], stage_pointer=pointer)
    return regression.arms


def _with_second_test(data: Data, blocks: Blocks, covariates: Covariates, pointers: list[str]) -> Data:
    """Stage 2's own test may be impossible, though the stages can be estimated together."""
    rows = Rows.of(blocks.arms[1:])
    enrolled = unobserved(rows.dose, rows.n)
    tiny = enrolled.dose[enrolled.n < FEWEST_BY_ARM] if blocks.by_arm else floats([])
    if tiny.size == len(enrolled.dose):
        return _untested(data, f"No arm has the {FEWEST_BY_ARM} patients that `by_arm` needs.")
    try:
        _check(blocks.second, covariates, pointers, stage_pointer=pointers[0])
    except InvalidInputError as error:
        return _untested(data, error.detail)
    if not tiny.size:
        return data
    doses = ", ".join(f"{dose:g}" for dose in tiny)
    why = f"With `by_arm`, an arm of under {FEWEST_BY_ARM} patients has no usable variance: dose {doses}."
    return replace(data, untested=why)


def _untested(data: Data, why: str) -> Data:
    one_dose = unobserved(data.given[-1].dose[0], np.ones(1))  # which gives p = 1
    return replace(data, stages=replace(data.stages, second=(one_dose,)), untested=why, has_second_test=False)


def _table(stage: Stage, pointer: str, *, binary: bool) -> _Table:
    if stage.arms is not None:
        table = _arms_table(stage.arms, f"{pointer}/arms", binary=binary)
    else:
        table = _Table(*floats([(patient.dose, 1, patient.response, 0.0) for patient in stage.patients or ()]).T)
        not_binary = np.flatnonzero((table.mean != 0) & (table.mean != 1))
        if binary and not_binary.size:
            raise InvalidInputError(
                f"{pointer}/patients/{not_binary[0]}/response",
                "A binary response is 1 for a responder, and otherwise 0.",
            )
    check_units(table.dose, table.mean, pointer)
    return table


def _arms_table(arms: Sequence[Arm], pointer: str, *, binary: bool) -> _Table:
    check_patients(sum(arm.n for arm in arms), pointer)
    for index, arm in enumerate(arms):
        if binary and arm.responders is None:
            raise InvalidInputError(
                f"{pointer}/{index}/mean",
                "For a binary endpoint, give the number of `responders` in place of a `mean`.",
            )
        if not binary and arm.responders is not None:
            raise InvalidInputError(
                f"{pointer}/{index}/responders",
                'Responders belong to a binary endpoint. Add "endpoint": "binary" to the request.',
            )
    return _Table(*floats([(arm.dose, arm.n, _mean(arm), _sum_of_squares(arm)) for arm in arms]).T)


def _mean(arm: Arm) -> float:
    return (arm.responders or 0) / arm.n if arm.mean is None else arm.mean


def _sum_of_squares(arm: Arm) -> float:
    if arm.sd is not None:
        return (arm.n - 1) * arm.sd**2
    if arm.se is not None:
        return (arm.n - 1) * arm.n * arm.se**2
    return 0.0 if arm.mean is None or arm.n == 1 else math.nan


def _summary(table: _Table, pointer: str, endpoint: Endpoint) -> Arms:
    arms = summarise(*table)
    check_distinct_doses(arms, pointer)
    return endpoint.sufficient(arms)


def _patient_rows(tables: Mapping[str, _Table], covariates: Covariates, blocks: slice) -> Rows:
    pointers = list(tables)[blocks]
    parts = [tables[pointer] for pointer in pointers]
    ones = column(np.ones(sum(each.n.size for each in parts)))
    return Rows(
        dose=column(np.concatenate([each.dose for each in parts])),
        n=ones,
        mean=column(np.concatenate([each.mean for each in parts])),
        within=np.zeros_like(ones),
        observations=ones,
        block=np.repeat(np.arange(len(parts)), [each.n.size for each in parts]),
        covariates={name: column(values) for name, values in covariates.coded(pointers)[0].items()},
    )


def _check_few_doses(blocks: Sequence[Arms], pointer: str) -> None:
    if np.unique(np.vstack([each.dose for each in blocks])).size > MOST_CORRELATED_DOSES:
        raise LimitExceededError(
            pointer,
            f"With covariates, `stage_effect` or `by_arm` the limit is {MOST_CORRELATED_DOSES} distinct doses, since "
            "each gets a mean of its own. Round the doses, so that some coincide.",
        )


def _check(regression: Regression, covariates: Covariates, pointers: list[str], *, stage_pointer: str) -> None:
    """`pointers` are to the parts in the regression, and `stage_pointer` to the field that asked for their shift."""
    confounding = regression.confounding
    if confounding.with_earlier.any():
        index = int(confounding.with_earlier.argmax())
        name = confounding.names[index]
        with_dose = bool(confounding.with_dose[index, 0])
        if name == STAGE:
            raise _stages_confounded(stage_pointer, with_dose=with_dose)
        covariate = covariates.coded(pointers)[1][name]
        other = "dose: it is the same within each arm" if with_dose else "the covariates before it and the dose"
        raise InvalidInputError(
            child(f"{pointers[-1]}/patients/0/covariates", covariate),
            f"The covariate `{name}` is confounded with {other}. Its effect cannot be told from theirs, so leave "
            f"`{covariate}` out, or merge some of its labels.",
        )
    if (variances := regression.variances) is None:
        return
    doses = regression.arms.dose[:, 0]
    if not variances.all():
        raise InvalidInputError(
            pointers[-1],
            f"`by_arm` weights each arm by its own variance, and dose {doses[variances.argmin()]:g} shows none. Every "
            "dose needs two or more patients whose responses differ, or an `sd` or `se` above 0. Otherwise remove "
            "`variance`.",
        )
    check_errors_alike(doses, variances[:, 0], pointers[-1], "Check the units, or remove `variance`.")


def _stages_confounded(pointer: str, *, with_dose: bool) -> InvalidInputError:
    why = "share no dose" if with_dose else "are told apart by the covariates already"
    if pointer == _STAGE_EFFECT:
        return InvalidInputError(
            pointer, f"The stages {why}, so a shift between them cannot be estimated. Set this to false."
        )
    return InvalidInputError(
        pointer,
        f"These patients and the rest of stage 2 {why}, so they cannot have an intercept of their own. If the "
        "protocol allows it, send them within `stage2`.",
    )
