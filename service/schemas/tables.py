"""The options and the answer of `POST /import`."""

from typing import Annotated, Literal

from pydantic import Field

from service.schemas.base import RequestPart, ResponsePart
from service.schemas.outputs import ResultWarning

LONGEST_TEXT = 300
MOST_FILTERS = 32
MOST_ENTRIES = 100

Text = Annotated[str, Field(min_length=1, max_length=LONGEST_TEXT)]
Format = Literal["text", "xlsx", "xpt", "xls", "sas7bdat", "sav", "dta", "dataset_json"]
Reshaping = Literal["dose_columns", "statistic_rows", "replicates", "sizes_in_labels"]
Reason = Literal[
    "missing_response", "filtered", "dose_omitted", "hidden", "summary", "note", "repeated_header", "missing_covariate"
]
Endpoint = Literal["normal", "binary"]
CovariateKind = Literal["number", "label"]


class ImportOptions(RequestPart):
    """What settles a file that can be read in more than one way. A column is its header, or its place as `#3`."""

    dose: Text | None = Field(None, description="The column of doses: its header, or its place as `#3`.")
    response: Text | None = Field(None, description="The column of patients' responses, such as `AVAL` or `CHG`.")
    stage: Text | None = Field(None, description="The column that splits the stages, or `none`.")
    subject: Text | None = Field(None, description="The column that identifies a patient, or `none`.")
    n: Text | None = Field(None, description="In a table of arms, the column of patient counts.")
    mean: Text | None = Field(None, description="In a table of arms, the column of means.")
    sd: Text | None = Field(None, description="In a table of arms, the column of standard deviations, or `none`.")
    se: Text | None = Field(None, description="In a table of arms, the column of standard errors, or `none`.")
    weights: Text | None = Field(
        None, description="The column that counts the patients who share a row, or `none` to ignore SPSS's weights."
    )
    filter: list[Text] = Field(
        [],
        max_length=MOST_FILTERS,
        description="`PARAMCD=SBP` keeps rows, and `SITE!=3` drops them. Values kept for one column are alternatives.",
    )
    dose_map: list[Text] = Field(
        [], max_length=MOST_ENTRIES, description="What a dose cell means: `Vehicle=0`, or `Active comparator=omit`."
    )
    missing: list[Text] = Field(
        [], max_length=MOST_ENTRIES, description="More cells that mean no response, such as `-999`."
    )
    dose_unit: Literal["g", "mg", "ug", "ng", "M", "mM", "uM", "nM", "pM"] | None = Field(
        None, description="Convert the doses to this unit."
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark of numbers held as text.")
    decimal_columns: list[Text] = Field(
        [], max_length=MOST_ENTRIES, description="The columns whose decimal commas split them in a file with commas."
    )
    sheet: Text | None = Field(None, description="The name of a workbook's sheet.")
    hidden_rows: Literal["include", "exclude"] | None = Field(None, description="What to do with hidden rows.")
    header_row: int | None = Field(None, ge=1, description="The row of the headers, counted from 1.")
    encoding: Text | None = Field(None, description="Of a text file or a data set, such as `cp1251`.")
    replicates: list[Text] = Field(
        [], max_length=MOST_ENTRIES, description="All the columns that hold responses side by side, or `none`."
    )
    dose_columns: bool | None = Field(None, description="Whether the headers are doses, with responses under them.")
    row_names: bool | None = Field(None, description="Whether each row starts with a name that has no header, as in R.")
    endpoint: Endpoint | None = Field(None, description="`binary` reads responders, also from a column of 0 and 1.")
    responders: Text | None = Field(
        None, description="In a table of arms, the column of responders: counts, `12/40` or percentages."
    )
    non_responders: Text | None = Field(None, description="In a table of arms, the column of the others, or `none`.")
    responder_value: list[Text] = Field(
        [], max_length=MOST_ENTRIES, description="The cells that mean a responder, such as `Cured`."
    )
    non_responder_value: list[Text] = Field([], max_length=MOST_ENTRIES, description="Those that mean a non-responder.")
    missing_responses: Literal["omit", "non_responders"] | None = Field(
        None, description="What becomes of patients with no yes or no."
    )
    covariates: list[Text] = Field(
        [],
        max_length=MOST_ENTRIES,
        description="The columns to adjust for, repeated or with commas between. The stages then hold `patients`.",
    )
    covariate: list[Text] = Field([], max_length=MOST_ENTRIES, description="The same as `covariates`.")
    categorical: list[Text] = Field(
        [], max_length=MOST_ENTRIES, description="Covariates whose cells are labels, such as a site's number."
    )
    continuous: list[Text] = Field([], max_length=MOST_ENTRIES, description="Covariates whose cells are quantities.")
    missing_covariates: list[Text] = Field(
        [],
        max_length=MOST_ENTRIES,
        description="Where a covariate is missing: `omit_patients`, `omit_covariate` or `label`. `AGE=omit_patients` "
        "is for one column.",
    )

    @property
    def asks_for_binary(self) -> bool:
        columns = [name for name in (self.responders, self.non_responders) if name and name.casefold() != "none"]
        values = self.responder_value or self.non_responder_value or self.missing_responses == "non_responders"
        return bool(self.endpoint == "binary" or columns or values)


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


class ImportedBinaryArm(ResponsePart):
    dose: float
    n: int
    responders: int


class ImportedBinaryStage(ResponsePart):
    """Ready to be `data`, `stage1` or `stage2`, in a request with `"endpoint": "binary"`."""

    arms: list[ImportedBinaryArm]


class ImportedPatient(ResponsePart):
    model_config = ResponsePart.model_config | {"json_schema_serialization_defaults_required": False}

    dose: float
    response: float
    covariates: dict[str, float | str]
    subject: str | None = Field(None, exclude_if=_absent, description="The patient's id, where the file gives one.")


class ImportedPatientStage(ResponsePart):
    """Ready to be `data`, `stage1` or `stage2`. The patients are in the file's order."""

    patients: list[ImportedPatient]


AnyImportedStage = ImportedStage | ImportedBinaryStage | ImportedPatientStage


class LeftOut(ResponsePart):
    reason: Reason
    count: int
    rows: list[int] = Field(description="Lines of a text file, rows of a sheet or observations of a data set, from 1.")


class Reading(ResponsePart):
    """How the file was understood."""

    format: Format
    encoding: str | None
    delimiter: str | None
    sheet: str | None
    sheets_unused: list[str]
    header_row: int | None
    rows_above_header: list[int] = Field(description="The filled rows that were taken for titles.")
    layout: Literal["patients", "arms"]
    endpoint: Endpoint = Field(description="To be sent to the analyses with the stages.")
    reshaped: list[Reshaping] = Field(description="How the table was brought to one row a patient or an arm.")
    columns: dict[str, str] = Field(description="The header of each column used, by its role.")
    covariates: dict[str, CovariateKind] = Field(description="How each covariate was read, by its name.")
    responder_values: list[str] = Field(description="The cells of `response` that were counted as responders.")
    columns_unused: list[str] = Field(description="One with no header is given by its place, as `#3`.")
    dose_unit: str | None
    stage_labels: list[str] = Field(description="In the order of `stages`. Empty without a stage column.")
    rows_used: int
    patients: int
    left_out: list[LeftOut] = Field(description="Every row under the header that is neither used nor empty.")


class ImportResponse(ResponsePart):
    stages: list[AnyImportedStage]
    read: Reading
    warnings: list[ResultWarning]
