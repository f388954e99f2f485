"""Each analysis and each finished simulation as a page to read, or as a picture."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Header, Query, Response
from fastapi.responses import HTMLResponse

from service.analyses.design import design
from service.analyses.final import final
from service.analyses.fit import fit
from service.analyses.interim import interim
from service.analyses.size import size
from service.api.dependencies import Owner, Runner, Store
from service.api.problems import documented
from service.api.simulate import JobId
from service.errors import InvalidInputError
from service.jobs.deadline import promptly
from service.jobs.errors import JobNotFoundError, NewerFormatError, NoResultError, StoreUnavailableError
from service.reports.documents import Analyser, Format, study_page, study_picture, trial_page, trial_picture
from service.schemas import analyses as schemas
from service.schemas import examples
from service.schemas.size import SizeRequest

router = APIRouter(tags=["Reports and plots"])

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_BYTES = {"schema": {"type": "string", "format": "binary"}}
_PICTURE: dict[int | str, dict[str, Any]] = {200: {"content": dict.fromkeys(_MEDIA_TYPES.values(), _BYTES)}}
_JOB_ERRORS = documented(InvalidInputError, JobNotFoundError, NewerFormatError, NoResultError, StoreUnavailableError)
# Whatever a title holds, a browser runs no script and fetches nothing.
_INERT = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
}


async def _format(
    asked: Annotated[Format | None, Query(alias="format", description="SVG by default.")] = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> Format:
    return asked or ("png" if accept.startswith("image/png") else "svg")


PictureFormat = Annotated[Format, Depends(_format)]
Panel = Annotated[
    str | None,
    Query(
        max_length=40,
        description="One part alone: "
        "`posterior`, `decision`, `fit`, `design`, `middle_dose`, `intervals`, `density`, `shapes`, `contrasts` or "
        "`size` of an analysis; "
        "`scenarios`, `decision`, `sweep`, `power`, `efficiency`, `error` or `coverage` of a simulation; "
        "`designs` or `scenarios` of a comparison of designs.",
    ),
]
FigureKey = Annotated[
    str | None,
    Query(
        max_length=60,
        description="A key of `efficiency`, such as `total`. By default the first `log_` key, or `curve`. "
        "A comparison of `designs` takes none.",
    ),
]


def _bound(work: Callable[..., bytes], **settings: Any) -> Callable[[Any], bytes]:
    """`work` with its settings filled in. It keeps its name, by which the runner queues it."""
    return update_wrapper(partial(work, **settings), work)


def _add_routes(name: str, *, what: str, analysis: Analyser, schema: Any, examples: Any) -> None:
    """Add `/{name}/report` and `/{name}/plot`, which take the same body as the analysis."""
    body: Any = Annotated[schema, Body(openapi_examples=examples)]

    @router.post(
        f"/{name}/report", name=f"{name}_report", summary=f"{what}, as a page to print", response_class=HTMLResponse
    )
    async def report(request: body, runner: Runner) -> Response:
        """Takes the same request as the analysis. The page is self-contained, and gives the conclusion first."""
        page = await runner.run(_bound(trial_page, analysis=analysis), request)
        return HTMLResponse(page, headers=_INERT)

    @router.post(
        f"/{name}/plot",
        name=f"{name}_plot",
        summary=f"{what}, as a picture",
        response_class=Response,
        responses=_PICTURE,
    )
    async def plot(request: body, runner: Runner, form: PictureFormat, panel: Panel = None) -> Response:
        """Takes the same request as the analysis."""
        picture = await runner.run(_bound(trial_picture, analysis=analysis, panel=panel, form=form), request)
        return Response(picture, headers=_INERT, media_type=_MEDIA_TYPES[form])


_add_routes(
    "design", what="The pilot's doses", analysis=design, schema=schemas.DesignRequest, examples=examples.DESIGN_EXAMPLES
)
_add_routes(
    "interim",
    what="The pilot's fit and the next doses",
    analysis=interim,
    schema=schemas.InterimRequest,
    examples=examples.INTERIM_EXAMPLES,
)
_add_routes(
    "final",
    what="The final fit and its intervals",
    analysis=final,
    schema=schemas.FinalRequest,
    examples=examples.FINAL_EXAMPLES,
)
_add_routes("fit", what="One data set's fit", analysis=fit, schema=schemas.FitRequest, examples=examples.FIT_EXAMPLES)
_add_routes("size", what="The size and its power", analysis=size, schema=SizeRequest, examples=examples.SIZE_EXAMPLES)


@router.get(
    "/simulate/{id}/report",
    summary="Does adapting pay? As a page to print",
    response_class=HTMLResponse,
    responses=_JOB_ERRORS,
)
async def simulation_report(
    job_id: JobId, store: Store, owner: Owner, runner: Runner, figure: FigureKey = None
) -> Response:
    """A self-contained page that gives the conclusion first."""
    stored = await promptly(store.result, job_id, owner=owner)
    page = await runner.run(_bound(study_page, figure=figure), stored)
    return HTMLResponse(page, headers=_INERT)


@router.get(
    "/simulate/{id}/plot",
    summary="Does adapting pay? As a picture",
    response_class=Response,
    responses=_PICTURE | _JOB_ERRORS,
)
async def simulation_plot(
    job_id: JobId,
    store: Store,
    owner: Owner,
    runner: Runner,
    form: PictureFormat,
    figure: FigureKey = None,
    panel: Panel = None,
) -> Response:
    """The decision, power, error and coverage by scenario. With `designs`: the right dose against the mean patients."""
    stored = await promptly(store.result, job_id, owner=owner)
    picture = await runner.run(_bound(study_picture, figure=figure, panel=panel, form=form), stored)
    return Response(picture, headers=_INERT, media_type=_MEDIA_TYPES[form])
