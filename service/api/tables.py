"""Table files in, stages out."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from service.api.dependencies import Runner
from service.api.problems import documented
from service.schemas.tables import ImportOptions, ImportResponse
from service.tables.errors import AmbiguousTableError, UnreadableTableError
from service.tables.importing import import_table

router = APIRouter(tags=["Data"])

_FILE = "application/octet-stream"


@router.post(
    "/import",
    summary="Which arms does this data file hold?",
    response_model=ImportResponse,
    responses=documented(AmbiguousTableError, UnreadableTableError),
    # Swagger UI offers a file picker for the format `binary`.
    openapi_extra={"requestBody": {"required": True, "content": {_FILE: {"schema": {"format": "binary"}}}}},
)
async def import_file(
    options: Annotated[ImportOptions, Query()],
    runner: Runner,
    file: Annotated[bytes, Body(media_type=_FILE)] = b"",
) -> Response:
    """CSV, Excel, SAS, SPSS, Stata or Dataset-JSON, with patients or arms, and means or responders.

    Send no parameters at first: a refusal names those that it needs, and lists its choices in `questions`.
    """
    return await runner.answer(partial(import_table, options=options), file)
