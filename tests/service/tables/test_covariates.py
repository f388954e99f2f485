"""The expected patients are the rows that each file is made from."""

import pandas as pd
import pytest

from tests.support.tables import questions_of, resaved, text, warnings_of, workbook
from tests.support.trials import reference

ROWS = [(0, 1.5, 24.5, "f"), (0, 3.25, 30, "m"), (10, 4, 27.5, "m"), (10, 6.5, 21, "f"), (50, 7, 26, "f")]
FILE = text("dose,response,baseline,sex", ROWS)
PATIENTS = [{"dose": d, "response": y, "covariates": {"baseline": b, "sex": s}} for d, y, b, s in ROWS]


def column(header, cells):
    return text(f"dose,response,{header}", [(10 * (i % 2), i + 0.5, cell) for i, cell in enumerate(cells)])


def values_of(response):
    """Of the one covariate."""
    assert response.status_code == 200, response.json()["detail"]
    return [value for patient in response.json()["stages"][0]["patients"] for value in patient["covariates"].values()]


@pytest.mark.parametrize(
    "query",
    ["covariates=baseline&covariates=sex", "covariates=Baseline,+SEX", "covariate=%233&covariates=sex,baseline"],
)
def test_named_columns_become_each_patients_covariates(send, query):
    book = workbook([["dose", "response", "baseline", "sex"], *ROWS])
    for file in FILE, resaved(FILE, separator=";", encoding="utf-16"), book:
        answer = send(file, query).json()
        assert (answer["stages"], answer["warnings"]) == ([{"patients": PATIENTS}], [])
        assert answer["read"]["covariates"] == {"baseline": "number", "sex": "label"}
        assert (answer["read"]["columns_unused"], answer["read"]["endpoint"]) == ([], "normal")


READ = {
    "a comma in the header": (column('"weight, kg"', [70.5, 81]), "covariates=weight,+kg", [70.5, 81]),
    "one unit": (column("weight", ["70 kg", "81 kg"]), "covariates=weight", [70, 81]),
    "letter case": (column("sex", ["Male", "F", "male"]), "covariates=sex", ["Male", "F", "Male"]),
    "ranges": (column("age", ["<65", "65-75", ">75"]), "covariates=age", ["<65", "65-75", ">75"]),
    "codes said to be labels": (column("site", [1, 2, "1.0"]), "categorical=site", ["1", "2", "1"]),
    "no rival for the response": ("dose,fev1,age\n0,1,50\n0,2,61\n10,3,47\n", "covariates=age", [50, 61, 47]),
    "replicates": ("dose,plate,rep 1,rep 2\n0,a,1,2\n10,b,3,4\n", "covariates=plate", ["a", "a", "b", "b"]),
    "a long header": (column("x" * 50, [1.5, 2]), "covariates=%233", [1.5, 2]),
}


@pytest.mark.parametrize("name", READ)
def test_a_covariate_is_read_as_its_cells_say(send, name):
    file, query, expected = READ[name]
    response = send(file, query)
    assert values_of(response) == expected
    assert all(len(name) <= 40 for name in response.json()["read"]["covariates"])


ASKED = {
    "site": ([1, 2, 3], {"Labels": ["1", "2", "3"], "Quantities, with one slope": [1, 2, 3]}),
    "unit": (["001", "002", "010"], {"Labels": ["001", "002", "010"]}),
    "region": (["EU", "NA", "EU"], {"Keep these cells as a label": ["EU", "NA", "EU"]}),
    "age": ([50, "", 61], {"Leave these patients out": [50, 61]}),
    "weight": ([70, -999, 81], {"No, it is real": [70, -999, 81]}),
    "crp": ([1.5, "<0.5", 7], {"Labels": ["1.5", "<0.5", "7"]}),
}


@pytest.mark.parametrize("header", ASKED)
def test_a_doubt_is_a_question_whose_choices_lead_to_the_values(send, header):
    cells, expected = ASKED[header]
    file = column(header, cells)
    query = f"covariates={header}"
    (choices,) = questions_of(send(file, query))
    assert {label: values_of(send(file, f"{query}&{choices[label]}")) for label in expected} == expected


def test_whoever_or_whatever_is_left_out_for_a_gap_is_reported(send):
    file, query = FILE + "50,8,,m\n50,,,\n", "covariates=baseline,sex"
    (choices,) = questions_of(send(file, query))
    fewer, unadjusted = (send(file, f"{query}&{each}") for each in choices.values())
    assert fewer.json()["stages"] == [{"patients": PATIENTS}]
    left_out = {each["reason"]: each["rows"] for each in fewer.json()["read"]["left_out"]}
    assert left_out == {"missing_covariate": [7], "missing_response": [8]}
    assert values_of(unadjusted) == ["f", "m", "m", "f", "f", "m"]
    assert warnings_of(fewer) == warnings_of(unadjusted) == {"missing_covariates", "missing_responses"}


def test_a_merged_cell_holds_for_each_of_its_rows(send):
    rows = [["dose", "response", "site"], [0, 1, "Bern"], [10, 2, None], [10, 3, "Basel"]]
    file = workbook(rows, change=lambda sheet: sheet.merge_cells("C2:C3"))
    assert values_of(send(file, "covariates=site")) == ["Bern", "Bern", "Basel"]


def test_a_few_whole_values_are_a_number_with_a_warning(send):
    file = column("severity", [1, 2, 3, 3, 2, 1])
    assert warnings_of(send(file, "covariates=severity")) == {"covariate_may_be_code"}
    assert warnings_of(send(file, "continuous=severity")) == set()


REFUSED = {
    "arms": ("dose,n,mean,sd,age\n0,9,1,2,50\n10,9,3,2,52\n", "covariates=age", "each patient's own values"),
    "responders": ("dose,response,age\n0,Y,50\n0,N,40\n10,N,52\n", "covariates=age", "logistic regression"),
    "no such column": (FILE, "covariates=baseline,age", "names `age`"),
    "the response": (FILE, "covariates=response", "another role"),
    "the dose": (FILE, "covariates=dose", "another role"),
    "both kinds": (FILE, "categorical=sex&continuous=sex", "Remove one"),
    "mixed units": (column("weight", ["70 kg", "180 lb"]), "covariates=weight", "mixes units"),
    "a long label": (column("site", ["a", "b" * 101]), "covariates=site", "100 characters"),
    "an unknown cure": (FILE, "covariates=sex&missing_covariates=drop", "`omit_patients`"),
    "too many": (
        column(",".join(f"x{i}" for i in range(21)), [1]),
        "&".join(f"covariates=x{i}" for i in range(21)),
        "20",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_its_cause(send, name):
    file, query, words = REFUSED[name]
    assert words in send(file, query).json()["detail"]


def test_stages_of_patients_go_to_the_final_analysis_as_they_are(send, client):
    file = text("stage,dose,response,baseline,sex", [(stage, *row) for row in ROWS for stage in (2, 1)])
    stage1, stage2 = send(file, "covariates=baseline,sex").json()["stages"]
    assert stage1 == stage2 == {"patients": PATIENTS}
    request = {"stage1": stage1, "stage2": stage2, "model": {"name": "linear"}}
    assert client.post("/final", json=request).status_code == 200


def test_imported_subjects_let_the_final_analysis_warn_of_one_in_both_stages(send, client):
    def stage(ids, query=""):
        file = text("USUBJID,dose,response,baseline,sex", [(name, *row) for name, row in zip(ids, ROWS, strict=False)])
        (imported,) = send(file, f"covariates=baseline{query}").json()["stages"]
        return imported

    def codes(stage2):
        request = {"stage1": stage("ABCDEFGH"), "stage2": stage2, "model": {"name": "linear"}}
        return warnings_of(client.post("/final", json=request))

    assert [patient.get("subject") for patient in stage(["007", "", "B", "C"])["patients"]] == ["007", None, "B", "C"]
    assert "subject_repeated" in codes(stage("AJKLMOPQ"))
    assert "subject_repeated" not in codes(stage("IJKLMOPQ"))
    assert "subject" not in stage("ABCDEFGH", "&subject=none")["patients"][0]


def test_the_ibs_trial_is_adjusted_for_gender(send, client):
    file = reference("ibs_with_gender.csv")
    (stage,) = send(file.read_bytes(), "covariates=gender").json()["stages"]
    rows = pd.read_csv(file).itertuples(index=False)
    assert stage["patients"] == [{"dose": d, "response": y, "covariates": {"gender": g}} for d, y, g in rows]
    assert len(client.post("/fit", json={"data": stage, "model": {"name": "emax"}}).json()["fit"]["covariates"]) == 1
