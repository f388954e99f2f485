"""Each format, written by another program. Responses of 1 and 3 have mean 2 and SD √2, by hand."""

import gzip
import io
import json
import math
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import xlwt

from service.tables.readers import isolation
from tests.support.tables import arms_of, means_of, questions_of, warnings_of, workbook

ARMS = [(0, 2, 2, math.sqrt(2)), (10, 1, 4.5)]
FRAME = pd.DataFrame({"TRTP": ["Placebo", "Placebo", "Café 10 mg", "Placebo"], "CHG": [1, 3, 4.5, None]})
ROWS = [["dose", "response"], [0, 1], [0, 3], [10, 4.5]]


@pytest.fixture
def written(saved):
    return lambda writer, frame=FRAME, **options: saved(writer, frame, **options)


@pytest.mark.parametrize(
    ("kind", "writer", "options"),
    [
        ("sav", pyreadstat.write_sav, {}),
        ("sav", pyreadstat.write_sav, {"compress": True}),
        ("dta", pd.DataFrame.to_stata, {"version": 114, "write_index": False}),
        ("dta", pd.DataFrame.to_stata, {"version": 118, "write_index": False}),
    ],
)
def test_spss_and_stata_files_are_read(send, written, kind, writer, options):
    answer = send(written(writer, **options), "filter=TRTP=café 10 mg&filter=TRTP=placebo")

    assert arms_of(answer) == ARMS
    assert answer.json()["read"]["format"] == kind
    assert answer.json()["read"]["left_out"] == [{"reason": "missing_response", "count": 1, "rows": [4]}]


def test_a_dose_in_statas_single_precision_is_the_one_that_was_typed(send, written):
    file = written(pd.DataFrame.to_stata, pd.DataFrame({"dose": [0.1], "y": [2.3]}, dtype="float32"), write_index=False)

    assert send(file).json()["stages"] == [{"arms": [{"dose": 0.1, "n": 1, "mean": 2.3}]}]


def test_a_sas_data_set_is_read(send):
    """The file is `FRAME`, written by `write_sas` of R's haven."""
    answer = send(gzip.decompress(Path(__file__).with_name("samples").joinpath("trial.sas7bdat.gz").read_bytes()))

    assert arms_of(answer) == ARMS
    assert answer.json()["read"]["format"] == "sas7bdat"


def test_a_labelled_dose_is_its_label_and_a_labelled_response_is_announced(send, written):
    frame = pd.DataFrame({"dose": [1.0, 1, 2, 2], "y": [1, 3, 4.5, 88]})
    labels = {"dose": {1: "Placebo", 2: "10 mg"}, "y": {88: "Refused"}}
    file = written(pyreadstat.write_sav, frame, variable_value_labels=labels)

    assert warnings_of(send(file)) == {"responses_labelled"}
    assert arms_of(send(file, "missing=Refused")) == ARMS


def test_a_date_out_of_range_in_an_unused_column_does_no_harm(send, written):
    file = written(pyreadstat.write_xport, FRAME.assign(ADT=1e9), variable_format={"ADT": "DATE9."})

    assert arms_of(send(file)) == ARMS
    assert "a date" in send(file, "response=ADT").json()["detail"]


@pytest.mark.parametrize("query", ["", "encoding=latin-1", "encoding=cp1252"])
def test_a_transport_file_keeps_its_accented_letters(send, written, query):
    """The last letter too, which as UTF-8 would be a character cut short."""
    file = written(pyreadstat.write_xport, FRAME.assign(TRTP=FRAME.TRTP.str.replace("é", "e"), SITE="Cafe"))

    assert arms_of(send(file.replace(b"Cafe", "Café".encode("cp1252")), f"filter=SITE=Café&{query}")) == ARMS


def dataset_json(**changes):
    columns = [{"name": "TRTP", "dataType": "string"}, {"name": "CHG", "dataType": "decimal"}]
    rows = [["Placebo", "1"], ["Placebo", "3.000"], ["Café 10 mg", "4.500"], ["Placebo", None]]
    return {"datasetJSONVersion": "1.1.0", "records": 4, "columns": columns, "rows": rows} | changes


def json_forms():
    about = dataset_json()
    rows = about.pop("rows")
    items = [{"name": column["name"], "type": column["dataType"]} for column in about["columns"]]
    return {
        "1.1": json.dumps(dataset_json(), indent=2, ensure_ascii=False),
        "lines": "".join(json.dumps(line) + "\r\n" for line in [about, *rows]),
        "1.0": json.dumps(
            {"clinicalData": {"itemGroupData": {"IG": {"records": 4, "items": items, "itemData": rows}}}}
        ),
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", json_forms())
def test_dataset_json_is_read_in_each_form(send, form, encoding):
    assert arms_of(send(json_forms()[form].encode(encoding))) == ARMS


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (json.dumps(dataset_json(records=5)), "`records`"),
        (json.dumps(dataset_json())[:-9], "cut short"),
        (json.dumps(dataset_json(rows=[["Placebo"]] * 4)), "damaged"),
        (json.dumps({"data": {"arms": []}}), "`/fit`"),
    ],
)
def test_other_json_is_refused_with_its_cause(send, file, cause):
    assert cause in send(file).json()["detail"]


def test_an_xls_workbook_has_its_formats_merged_cells_and_hidden_rows(send):
    book = xlwt.Workbook()
    file = io.BytesIO()
    sheet = book.add_sheet("Data")
    percent = xlwt.easyxf(num_format_str="0.0%")
    sheet.write(0, 0, "dose")
    sheet.write(0, 1, "response")
    sheet.write_merge(1, 2, 0, 0, 0)
    sheet.write_merge(3, 4, 0, 0, 10)
    for row, share in enumerate([0.01, 0.03, 0.045, 0.9], 1):
        sheet.write(row, 1, share, percent)
    sheet.row(4).hidden = True
    book.save(file)
    (choices,) = questions_of(send(file.getvalue()))

    assert arms_of(send(file.getvalue(), choices["Leave them out"])) == ARMS


@pytest.mark.parametrize(
    ("number_format", "stored", "shown"),
    [
        ("0.0_%", 1.6, 1.6),
        ("0.0\\%", 1.6, 1.6),
        ('0.0"%"', 1.6, 1.6),
        ("0.0%", 0.016, 1.6),
        ("0.0%_);(0.0%)", -0.016, -1.6),
        ("#,##0", 1600, 1600),
        ("#,##0.0,", 1600, 1.6),
        ('0.0,,"M"', 1_600_000, 1.6),
    ],
)
def test_a_number_is_read_as_its_format_shows_it(send, number_format, stored, shown):
    """By the rules for number formats in ECMA-376, part 1."""
    answer = send(workbook([ROWS[0], [0, stored]], lambda sheet: setattr(sheet["B2"], "number_format", number_format)))

    assert means_of(answer) == [(0, 1, shown)]
    assert ("values_scaled" in warnings_of(answer)) == (stored > shown > 0)


def repacked(replacements):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(ROWS))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            content = old.read(name).decode()
            for usual, other in replacements.items():
                name = name.replace(usual, other)
                content = content.replace(usual, other)
            new.writestr(name, content)
    return file.getvalue()


def test_a_workbooks_main_part_may_have_any_name(send):
    assert arms_of(send(repacked({"workbook.xml": "book2.xml"}))) == ARMS


def test_strict_open_xml_is_read(send):
    usual = "http://schemas.openxmlformats.org"
    strict = "http://purl.oclc.org/ooxml"
    namespaces = {
        f"{usual}/spreadsheetml/2006/main": f"{strict}/spreadsheetml/main",
        f"{usual}/officeDocument/2006/relationships": f"{strict}/officeDocument/relationships",
    }

    assert arms_of(send(repacked(namespaces))) == ARMS


@pytest.mark.parametrize("writer", [pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport])
def test_a_data_set_cut_short_is_not_read_in_part(send, written, writer):
    file = written(writer, pd.concat([FRAME] * 50))

    assert "cut short" in send(file[: len(file) - 1001]).json()["detail"]


@pytest.mark.parametrize(
    ("fault", "code"),
    [("import ctypes; ctypes.string_at(0)", "unreadable_table"), ("while True: pass", "limit_exceeded")],
    ids=["crash", "hang"],
)
def test_a_reader_that_crashes_or_hangs_costs_only_its_request(send, written, monkeypatch, fault, code):
    """The real reader's process, with the fault in place of ReadStat."""
    file = written(pyreadstat.write_sav)
    program = (
        "import runpy, sys, types; reader = sys.modules['service.tables.isolated.readstat'] = types.ModuleType('_'); "
        f"reader.read = lambda *_: exec({fault!r}); runpy.run_module('service.tables.isolated', run_name='__main__')"
    )
    with monkeypatch.context() as patch:
        patch.setattr(isolation, "COMMAND", (sys.executable, "-c", program))
        patch.setattr(isolation, "MOST_SECONDS", 1 if code == "limit_exceeded" else 60)
        assert send(file).json()["code"] == code

    assert arms_of(send(file)) == ARMS
