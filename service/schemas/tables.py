"""The options and the answer of `POST /import`."""

from typing import Annotated, Literal

from pydantic import Field

from service.schemas.base import RequestPart, ResponsePart
from service.schemas.outputs import ResultWarning

Text = Annotated[str, Field(min_length=1, max_length=300)]
Reason = Literal["missing_response", "filtered", "dose_omitted", "hidden", "summary", "note", "repeated_header"]


class ImportOptions(RequestPart):
    """What settles a file that can be read in more than one way. A column is its header, or its place as `#3`."""

    dose: Text | None = Field(None, description="The column of doses: its header, or its place as `#3`.")
    response: Text | None = Field(None, description="The column of patients' responses, such as `AVAL` or `CHG`.")
    stage: Text | None = Field(None, description="The column that splits the stages, or `none`.")
    subject: Text | None = Field(None, description="The column that identifies a patient, or `none`.")
    n: Text | None = Field(None, description="In a table of arms, the column of patient counts.")
    mean: Text | None = Field(None, description="In a table of arms, the column of means.")
    sd: Text | None = Field(None, description="In a table of arms, the column of standard deviations.")
    se: Text | None = Field(None, description="In a table of arms, the column of standard errors.")
    filter: list[Text] = Field(
        [],
        max_length=32,
        description="`PARAMCD=SBP` keeps rows, and `SITE!=3` drops them. Values kept for one column are alternatives.",
    )
    dose_map: list[Text] = Field(
        [], max_length=100, description="What a dose cell means: `Vehicle=0`, or `Active comparator=omit`."
    )
    missing: list[Text] = Field([], max_length=100, description="More cells that mean no response, such as `-999`.")
    dose_unit: Literal["g", "mg", "ug", "ng"] | None = Field(None, description="Convert the doses to this unit.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark of numbers held as text.")
    sheet: Text | None = Field(None, description="The name of a workbook's sheet.")
    hidden_rows: Literal["include", "exclude"] | None = Field(None, description="What to do with hidden rows.")
    header_row: int | None = Field(None, ge=1, description="The row of the headers, counted from 1.")
    encoding: Text | None = Field(None, description="Of a text or SAS file, such as `cp1251`.")


def _absent(value: object) -> bool:
    return value is None


class ImportedArm(ResponsePart):
    """An arm as the other routes take it. It has `sd`, `se` or neither."""

    model_config = ResponsePart.model_config | {"json_schema_serialization_defaults_required": False}

    dose: float
    n: int
    mean: float
    sd: float | None = Field(None, exclude_if=_absent)
    se: float | None = Field(None, exclude_if=_absent)


class ImportedStage(ResponsePart):
    """Ready to be `data`, `stage1` or `stage2`."""

    arms: list[ImportedArm]


class LeftOut(ResponsePart):
    reason: Reason
    count: int
    rows: list[int] = Field(description="Lines of a text file, rows of a sheet or SAS observations, from 1.")


class Reading(ResponsePart):
    """How the file was understood."""

    format: Literal["text", "xlsx", "xpt"]
    encoding: str | None
    delimiter: str | None
    sheet: str | None
    header_row: int | None
    layout: Literal["patients", "arms"]
    columns: dict[str, str] = Field(description="The header of each column used, by its role.")
    columns_unused: list[str]
    dose_unit: str | None
    stage_labels: list[str] = Field(description="In the order of `stages`. Empty without a stage column.")
    rows_used: int
    patients: int
    left_out: list[LeftOut] = Field(description="Every row under the header that is neither used nor empty.")


class ImportResponse(ResponsePart):
    stages: list[ImportedStage]
    read: Reading
    warnings: list[ResultWarning]
