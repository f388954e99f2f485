"""The analyses of one trial."""

from typing import Annotated

from fastapi import APIRouter, Body, Response

from service.analyses.design import design
from service.analyses.final import final
from service.analyses.fit import fit
from service.analyses.interim import interim
from service.analyses.models import models
from service.analyses.size import size
from service.api.dependencies import Runner
from service.schemas import analyses as schemas
from service.schemas.examples import DESIGN_EXAMPLES, FINAL_EXAMPLES, FIT_EXAMPLES, INTERIM_EXAMPLES, SIZE_EXAMPLES
from service.schemas.size import SizeRequest, SizeResponse

router = APIRouter(tags=["Analyses"])


@router.post("/design", summary="Which doses for the pilot, given a guess?", response_model=schemas.DesignResponse)
async def design_pilot(
    request: Annotated[schemas.DesignRequest, Body(openapi_examples=DESIGN_EXAMPLES)],
    runner: Runner,
) -> Response:
    """The optimal design at the guessed parameters, in whole patients, with the proof of how good it is."""
    return await runner.answer(design, request)


@router.post(
    "/interim",
    summary="What does the pilot say, and where do the remaining patients go?",
    response_model=schemas.InterimResponse,
)
async def interim_analysis(
    request: Annotated[schemas.InterimRequest, Body(openapi_examples=INTERIM_EXAMPLES)],
    runner: Runner,
) -> Response:
    """Fit the pilot, and apply the plan's rule to it. Read the `warnings` before dosing anyone."""
    return await runner.answer(interim, request)


@router.post(
    "/final",
    summary="What are the estimates and their intervals, given the adaptation?",
    response_model=schemas.FinalResponse,
)
async def final_analysis(
    request: Annotated[schemas.FinalRequest, Body(openapi_examples=FINAL_EXAMPLES)],
    runner: Runner,
) -> Response:
    """Fit both stages together. The `mixture` interval allows for stage 2 having been placed on the pilot."""
    return await runner.answer(final, request)


@router.post("/fit", summary="What does this one data set say?", response_model=schemas.FitResponse)
async def fit_data(
    request: Annotated[schemas.FitRequest, Body(openapi_examples=FIT_EXAMPLES)],
    runner: Runner,
) -> Response:
    """The global maximum likelihood fit, with standard errors, bias and intervals. It needs no start value."""
    return await runner.answer(fit, request)


@router.post("/size", summary="How many patients, for what power or precision?", response_model=SizeResponse)
async def sample_size(
    request: Annotated[SizeRequest, Body(openapi_examples=SIZE_EXAMPLES)], runner: Runner
) -> Response:
    """For a trial of one stage. Confirm an adaptive one with `/simulate`."""
    return await runner.answer(size, request)


@router.get("/models", summary="Which dose-response curves are there?")
def list_models() -> schemas.ModelsResponse:
    """Each curve with its formula, parameters and default bounds."""
    return models()
