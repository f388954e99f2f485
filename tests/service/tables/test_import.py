"""Every file is made here. Responses of 1 and 3 have mean 2 and SD √2, by hand."""

import io
import math
import random
import zipfile
from datetime import date
from functools import cache

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from service.tables.readers import statistical
from tests.support.tables import workbook

CLEAN = "dose,response\n0,1\n0,3\n10,4.5\n"
ROWS = [["dose", "response"], [0, 1], [0, 3], [10, 4.5]]
STAGES = [{"arms": [{"dose": 0, "n": 2, "mean": 2, "sd": math.sqrt(2)}, {"dose": 10, "n": 1, "mean": 4.5}]}]


def hide_last(sheet):
    sheet.row_dimensions[sheet.max_row].hidden = True


def add_sheet(sheet):
    sheet.parent.copy_worksheet(sheet)


@pytest.fixture(params=[5, 8])
def adam(tmp_path, request):
    columns = {
        "USUBJID": ["a", "b", "c"] * 2,
        "TRTPN": [0.0, 0, 10] * 2,
        "AVISIT": ["Week 4"] * 3 + ["Week 12"] * 3,
        "AVAL": [7.0] * 6,
        "CHG": [9, 9, None, 1, 3, 4.5],
    }
    pyreadstat.write_xport(pd.DataFrame(columns), tmp_path / "a.xpt", file_format_version=request.param)
    return (tmp_path / "a.xpt").read_bytes()


SAVINGS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": "Trial é\n\nDOSE (µg);Response;Site\n0;1;ü\n;;\n0;3;a\n10;4,5;b\n".encode("cp1252"),
    "labels": "Treatment,Outcome\nPlacebo,1\nplacebo,3\n10 mg,4.5\n",
    "units row": "dose,response\nmg,mmHg\n0,1\n0,3\n10,4.5\n",
    "total and note": CLEAN + "Total,8.5\nData cut in May\n",
    "workbook": workbook([["A title"], [], *ROWS, ["Mean", "=AVERAGE(B4:B6)"]]),
    "merged dose": workbook(ROWS, change=lambda sheet: sheet.merge_cells("A2:A3")),
    "far corner": workbook(ROWS, change=lambda sheet: sheet.cell(1_048_576, 16_384, "x")),
}


@pytest.mark.parametrize("name", SAVINGS)
def test_a_file_as_people_save_it_gives_the_clean_arms(send, name):
    assert send(SAVINGS[name]).json().get("stages") == STAGES


AMBIGUOUS = [
    ("dose,AVAL,CHG\n0,9,1\n0,9,3\n10,9,4.5\n", "response=chg"),
    ("dose,y,y\n0,9,1\n0,9,3\n10,9,4.5\n", "response=%233"),
    ('dose,y\n0,1\n0,3\n10,"4,500"\n', "decimal=comma"),
    ("dose;y\n0;1\n0;3\n10;4.500\n", "decimal=point"),
    ("dose (mg),y\n0,1\n0,3\n0.01 g,4.5\n", "dose_unit=mg"),
    ("dose,y\nVehicle,1\nVehicle,3\n10,4.5\n", "dose_map=vehicle=0"),
    (CLEAN + "Active comparator,7\n", "dose_map=Active comparator=omit"),
    (CLEAN + ",7\n", "dose_map==omit"),
    (CLEAN + "10,<0.5\n", "missing=<0.5"),
    (CLEAN + "10,-999\n", "missing=-999"),
    ("arm,dose,y\nA,0,1\nA,0,3\nB,10,4.5\nComparator,10,7\n", "filter=arm!=Comparator"),
    ("id,dose,y\n1,0,1\n1,0,3\n2,10,4.5\n", "subject=none"),
    (workbook([*ROWS, [10, 7]], hide_last), "hidden_rows=exclude"),
    (workbook(ROWS, change=add_sheet), "sheet=sheet"),
]


@pytest.mark.parametrize(("file", "query"), AMBIGUOUS, ids=[query for _, query in AMBIGUOUS])
def test_an_ambiguous_file_is_refused_with_the_parameter_that_settles_it(send, file, query):
    problem = send(file).json()

    assert problem["code"] == "ambiguous_table"
    assert f"`{query.partition('=')[0]}" in problem["detail"]
    assert send(file, query).json()["stages"] == STAGES


REFUSED = {
    "no body": b"",
    ".xls": b"\xd0\xcf\x11\xe0" + bytes(100),
    ".sas7bdat": bytes(12) + bytes.fromhex("c2ea8160"),
    "no saved result": workbook([*ROWS, [10, "=1+1"]]),
    "a date": workbook([*ROWS, [10, date(2024, 5, 1)]]),
    "merged with": workbook(ROWS, change=lambda sheet: sheet.merge_cells("B2:B3")),
    "has 3 cells": CLEAN + "10,4,5\n",
    "quotation mark": 'dose,y,note\n0,1,"open\n0,3,x\n10,4,x\n',
    "mix units": CLEAN + "10,4%\n",
    "starts a stage": CLEAN + "Stage 2\n" + CLEAN,
    "whole number": "dose,n,mean\n0,2.5,1\n",
    "not SD/√n": "dose,n,mean,sd,se\n0,4,1,2,0.3\n",
    "200,000 patients": "dose,n,mean\n0,200001,1\n",
    "10,000 distinct": "dose,y\n" + "".join(f"{dose},1\n" for dose in range(10_001)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(send, cause):
    response = send(REFUSED[cause])

    assert response.status_code == 422
    assert cause in response.json()["detail"]


def test_missing_responses_are_left_out_by_row(send):
    answer = send(CLEAN + "0,NA\n\n10,.\n10,\n").json()

    assert answer["stages"] == STAGES
    assert answer["read"]["left_out"] == [{"reason": "missing_response", "count": 3, "rows": [5, 7, 8]}]


def test_stages_come_in_order_and_paste_into_an_analysis(send, client):
    rows = "Stage 2,5,4,1,2,1\nI,0,4,1,2,1\n1,10,4,3,2,1\n"
    first, second = send("stage,dose,N,Mean,SD,SEM\n" + rows).json()["stages"]

    assert second == {"arms": [{"dose": 5, "n": 4, "mean": 1, "sd": 2}]}
    fit = client.post("/fit", json={"model": {"name": "linear"}, "data": first}).json()["fit"]
    assert fit["estimates"]["slope"] == pytest.approx(0.2)


def test_adam_needs_its_dose_response_and_visit_chosen(send, adam, monkeypatch):
    monkeypatch.setattr(statistical, "read_isolated", cache(statistical.read_isolated))  # one process, and not four
    assert "`dose`" in send(adam).json()["detail"]
    assert "`CHG`" in send(adam, "dose=TRTPN").json()["detail"]
    assert "`AVISIT`" in send(adam, "dose=TRTPN&response=CHG").json()["detail"]
    answer = send(adam, "dose=TRTPN&response=CHG&filter=AVISIT=week 12").json()
    assert answer["stages"] == STAGES
    assert [warning["code"] for warning in answer["warnings"]] == ["dose_may_be_code"]


def test_a_placeholder_for_a_formulas_result_is_not_a_response(send):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([*ROWS, [10, "=1+1"]]):
            sheet.write_row(number, 0, row)

    assert "no saved result" in send(file.getvalue()).json()["detail"]


def test_the_size_limit_holds_for_what_a_workbook_unpacks_to(send):
    file = io.BytesIO(workbook(ROWS))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(32 * 2**20))

    assert send(file.getvalue()).json()["code"] == "limit_exceeded"


def test_no_damage_to_a_file_causes_a_server_error(send, adam):
    """Fewer transport files, since each starts a process."""
    chance = random.Random(len(adam))
    files = [(adam, "dose=TRTPN&response=CHG&subject=none")] * 8 + [(workbook(ROWS), ""), (CLEAN.encode(), "")] * 60
    for file, query in files:
        damaged = bytearray(file)
        for _ in range(chance.choice([1, 3, 10])):
            damaged[chance.randrange(len(file))] = chance.randrange(256)
        assert send(bytes(damaged), query).status_code in (200, 422)
