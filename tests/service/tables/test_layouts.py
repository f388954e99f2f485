"""Tables as people lay them out. Each holds the same trial, whose arms are worked by hand.

Responses of 1.5, 2.5 and 3.5 have mean 2.5 and SD 1. Those of 4, 6 and 8 have 6 and 2, and 7, 10 and 13 have 10 and 3.
"""

import csv
import io
from itertools import product

import pytest

from tests.support.tables import arms_of, means_of, resaved, text, warnings_of, workbook

RESPONSES = {0: (1.5, 2.5, 3.5), 10: (4, 6, 8), 50: (7, 10, 13)}
ARMS = [(0, 3, 2.5, 1), (10, 3, 6, 2), (50, 3, 10, 3)]
PATIENTS = [(dose, response) for dose, responses in RESPONSES.items() for response in responses]
ACROSS = [(dose, *responses) for dose, responses in RESPONSES.items()]
DOWN = list(zip(*RESPONSES.values(), strict=True))
STATISTICS = [
    (dose, 1, 4, name, value)
    for dose, n, mean, sd in ARMS
    for name, value in {"N": n, "MIN": mean - sd, "MAX": mean + sd, "MEAN": mean, "STD": sd}.items()
]
LISTING = """\
                         The MEANS Procedure

                      Analysis Variable : resp

                 N
        dose   Obs     N            Mean         Std Dev         Minimum
    ---------------------------------------------------------------------
           0     4     3       2.5000000       1.0000000       1.5000000

          10     3     3       6.0000000       2.0000000       4.0000000

          50     3     3      10.0000000       3.0000000       7.0000000
    ---------------------------------------------------------------------
"""

LAYOUTS = {
    "drug names": text("USUBJID,TRT01P,CHG", [(y, f"Drüg X {d} mg" if d else "Placebo", y) for d, y in PATIENTS]),
    "coded drug names": text("Arm,Result", [(f"ABC-123 {d}mg QD" if d else "Placebo QD", y) for d, y in PATIENTS]),
    "molar units": text("Conc,Response", [(f"{d} nM", y) for d, y in PATIENTS]),
    "a column a dose": text("Placebo,10 mg,50 mg", DOWN),
    "a column a dose, of percentages": text("Placebo,10 mg,50 mg", [[f"{y}%" for y in row] for row in DOWN]),
    "a column a dose, with bare numbers": text("Placebo,10,50", DOWN),
    "a column a dose, with a summary": text(
        "Study é\nRep,Placebo,X 10 mg,X 50 mg",
        [*((i, *row) for i, row in enumerate(DOWN, 1)), ("Mean", 2.5, 6, 10), ("SD", 1, 2, 3), ("Source: the lab",)],
    ),
    "doses beside their heading": text("Dose (mg),0,10,50", [(f"Rep {i}", *row) for i, row in enumerate(DOWN, 1)]),
    "replicates with no header": text("Dose,Response,,", ACROSS),
    "replicates under an unknown header": text("[Drug] (nM),Viability,,", ACROSS),
    "replicates through pandas": text("Dose,Response,Unnamed: 2,Unnamed: 3", ACROSS),
    "numbered replicates": text("Dose,Rep 1,Rep 2,Rep 3", ACROSS),
    "replicates under bare numbers": text("Dose,1,2,3", ACROSS),
    "replicates beside their mean": text("Dose,Y1,Y2,Y3,Mean", [(*row, row[2]) for row in ACROSS]),
    "mean (SD)": text("Dose,N,Mean (SD)", [(d, n, f"{mean} ({sd}.0)") for d, n, mean, sd in ARMS]),
    "mean ± SD": text("Dose,n,Mean ± SD", [(d, n, f"{mean} ± {sd}") for d, n, mean, sd in ARMS]),
    "mean +/- SD": text("Dose,n,Change +/- SD", [(d, n, f"{mean}+/-{sd}") for d, n, mean, sd in ARMS]),
    "sizes in labels": text("Arm,Mean,SD", [(f"{d} mg (N={n})", mean, sd) for d, n, mean, sd in ARMS]),
    "a registry's words": text(
        "Arm,Number of Participants Analyzed,Change from Baseline,Standard Deviation",
        [(f"{d} mg", *rest) for d, *rest in ARMS],
    ),
    "odd headers": text("dose,fev1,sdev,n", [(d, mean, sd, n) for d, n, mean, sd in ARMS]),
    "beside an age": text("Dose,N,Mean age,SD,Mean change,SD", [(d, n, 55, 9, mean, sd) for d, n, mean, sd in ARMS]),
    "PROC MEANS, default output": text("dose,_TYPE_,_FREQ_,_STAT_,resp", [("", 0, 12, "MEAN", 6.2), *STATISTICS]),
    "PROC MEANS, named output": text(
        "dose,_TYPE_,_FREQ_,age_N,age_Mean,age_StdDev,resp_N,resp_Mean,resp_StdDev",
        [("", 0, 12, 12, 55, 9, 9, 6.2, 3.7), *((d, 1, 4, 4, 55, 9, n, mean, sd) for d, n, mean, sd in ARMS)],
    ),
    "PROC MEANS, as CSV": text("dose,N Obs,N,Mean,Std Dev,Minimum", [(d, 4, n, m, sd, m - sd) for d, n, m, sd in ARMS]),
    "a report's table": ",Placebo,10 mg,50 mg\nBaseline\nn,4,4,4\nMean (SD),20 (5),21 (6),19 (4)\nMedian,20,21,19\n"
    "Change from baseline\nn,3,3,3\nMean (SD),2.5 (1),6 (2),10 (3)\nMedian,2.5,6,10\n",
    "a report's sizes in a row": ",Placebo,10 mg X,50 mg X\n,(N=3),(N=3),(N=3)\nMean,2.5,6,10\nSD,1,2,3\n",
    "a report's one row": ",Placebo (N=3),10 mg (N=3),50 mg (N=3)\nMean (SD),2.5 (1),6 (2),10 (3)\n",
}
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "cp1252")
CASES = (str, str.upper, str.lower)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_same_arms_in_any_encoding_separator_and_case(send, name):
    """Every separator in every case, with the encodings in turn."""
    for turn, (separator, case) in enumerate(product(",;\t|", CASES)):
        file = resaved(LAYOUTS[name], separator=separator, encoding=ENCODINGS[turn % 4], case=case)
        assert arms_of(send(file)) == ARMS, file


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_same_arms_in_a_workbook(send, name):
    rows = csv.reader(io.StringIO(LAYOUTS[name]))
    file = workbook([float(cell) if cell.replace(".", "").isdigit() else cell or None for cell in row] for row in rows)

    assert arms_of(send(file)) == ARMS


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_row_of_a_layout_is_used_or_accounted_for(send, name):
    read = send(LAYOUTS[name]).json()["read"]
    left_out = {row for each in read["left_out"] for row in each["rows"]}
    header = 1 + LAYOUTS[name].count("\n,(N=")

    assert len(read["rows_above_header"]) + header + read["rows_used"] + len(left_out) == LAYOUTS[name].count("\n")


@pytest.mark.parametrize(("encoding", "case"), list(product(ENCODINGS, CASES)))
def test_the_printed_listing_of_proc_means_is_read(send, encoding, case):
    assert arms_of(send(case(LISTING).replace("\n", "\r\n").encode(encoding))) == ARMS


def test_a_listing_of_several_tables_is_refused_and_not_read_in_part(send):
    assert "OUTPUT OUT=" in send(LISTING * 2).json()["detail"]


@pytest.mark.parametrize(("separator", "quote", "mark"), list(product(" \t;", ['"', ""], ".,")))
def test_the_row_names_of_write_table_are_not_doses(send, separator, quote, mark):
    """As R's `write.table` writes them, for each of its `sep`, `quote` and `dec`."""
    rows = [[f"{quote}{name}{quote}" for name in ("dose", "resp")]]
    rows += [[f"{quote}{i}{quote}", str(d), str(y).replace(".", mark)] for i, (d, y) in enumerate(PATIENTS, 1)]
    table = "".join(separator.join(row) + "\n" for row in rows)

    for encoding, case in zip(ENCODINGS, CASES * 2, strict=False):
        answer = send(case(table).encode(encoding))
        assert arms_of(answer) == ARMS
        assert answer.json()["read"]["columns_unused"] == ["#1"]
        assert ("row_names_assumed" in warnings_of(answer)) == (not quote)


def test_row_names_are_found_beside_a_separator_at_each_lines_end(send):
    assert means_of(send("dose\ty\t\n1\t0\t1\t\n2\t0\t3\t\n")) == [(0, 2, 2)]


def test_a_patient_on_placebo_is_not_a_header_of_doses(send):
    file = "mg,age,fev\nPlacebo,40,1\n10,41,2\n10,52,4\n"

    assert means_of(send(file, "dose=%231&response=%233")) == [(0, 1, 1), (10, 2, 3)]


def test_a_header_under_a_title_need_not_have_numbers_just_below_it(send):
    file = "Study,final\nTRTP,CHG\n" + "Placebo,\n" * 12 + "Placebo,1\n10 mg,2\n"

    assert means_of(send(file)) == [(0, 1, 1), (10, 1, 2)]


def test_stages_under_columns_of_doses_are_not_pooled(send):
    assert "starts a stage" in send("Rep,Placebo,10 mg\n1,1,2\nStage 2\n1,3,4\n").json()["detail"]


def test_columns_of_doses_may_differ_in_length(send):
    answer = send("Placebo,10 mg\n1,4\n3,NA\n5,\n")

    assert arms_of(answer) == [(0, 3, 3, 2), (10, 1, 4)]
    assert answer.json()["read"]["left_out"] == [{"reason": "missing_response", "count": 1, "rows": [3]}]


def test_replicates_are_announced_and_can_be_declined(send):
    file = LAYOUTS["replicates with no header"]
    declined = send(file, "replicates=none")

    assert "replicates_assumed" in warnings_of(send(file))
    assert means_of(declined) == [(0, 1, 1.5), (10, 1, 4), (50, 1, 7)]
    assert declined.json()["read"]["columns_unused"] == ["#3", "#4"]


def test_a_spread_and_a_size_with_no_header_are_not_replicates(send):
    answer = send("Dose,Response,,\n0,2,0.5,20\n10,6,0.6,20\n50,10,0.5,21\n")

    assert warnings_of(answer) == {"rows_may_be_arms", "columns_without_header"}


@pytest.mark.parametrize("header", ["Mean (SE)", "Mean ± SEM", "LS mean (standard error)"])
def test_a_standard_error_in_a_pair_is_not_taken_for_an_sd(send, header):
    (stage,) = send(f"Dose,N,{header}\n0,9,-2.5 (0.4)\n").json()["stages"]

    assert stage["arms"] == [{"dose": 0, "n": 9, "mean": -2.5, "se": 0.4}]


def test_an_interval_beside_a_mean_is_no_spread(send):
    answer = send('Dose,N,Mean (95% CI)\n0,9,"1 (0.2, 1.8)"\n10,9,2 (1.2 to 2.8)\n')

    assert arms_of(answer) == [(0, 9, 1), (10, 9, 2)]
    assert warnings_of(answer) == {"spread_missing"}


@pytest.mark.parametrize("separator", ",;\t")
def test_a_number_in_brackets_is_negative_but_a_spread_in_brackets_is_not(send, separator):
    answer = send(resaved("Dose,N,Mean,SD\n0,9,(2.5),(5.8)\n10,9,1.5,(4.0)\n", separator=separator))

    assert arms_of(answer) == [(0, 9, -2.5, 5.8), (10, 9, 1.5, 4)]
    assert warnings_of(answer) == {"brackets_negative"}


def test_brackets_beside_minus_signs_are_not_taken_for_negatives(send):
    assert "brackets may mean something else" in send("dose,y\n0,(1.5)\n0,-2\n").json()["detail"]


@pytest.mark.parametrize(
    ("cells", "unit", "doses"),
    [
        (["500 pM", "10 nM", "1 µM"], "nM", [0.5, 10, 1000]),
        (["2 umol/L", "0.1 MM", "1 mol/l"], "uM", [2, 100, 1e6]),
        (["300 ug/kg", "1 mg/kg"], "mg", [0.3, 1]),
    ],
)
def test_doses_are_converted_by_their_si_prefixes(send, cells, unit, doses):
    answer = send(text("dose,y", [(cell, 1) for cell in cells]), f"dose_unit={unit}")

    assert means_of(answer) == [(dose, 1, 1) for dose in doses]


@pytest.mark.parametrize(("label", "unit"), [("X 10 mg", "mg"), ("10 mg Foo", "mg"), ("10 mg BID", "mg bid")])
def test_a_drugs_name_is_no_part_of_the_unit(send, label, unit):
    assert send(f"arm,y\nPlacebo,1\n{label},2\n").json()["read"]["dose_unit"] == unit


def test_a_molar_dose_is_not_converted_to_a_mass(send):
    assert send("dose,y\n1 nM,1\n2 mg,2\n", "dose_unit=mg").json()["code"] == "unreadable_table"


@pytest.mark.parametrize("label", ["X 10-20 mg", "X 10 mg + Y 5 mg", "X 2 x 10 mg", "Placebo then X 10 mg", "X <10 mg"])
def test_a_label_that_gives_no_single_dose_is_asked_about(send, label):
    assert f"`{label}`" in send(f"arm,y\nPlacebo,1\n{label},2\n").json()["detail"]


@pytest.mark.parametrize("comment", ["no change seen", "dose reduced", "Dose 2", "low dose; good response"])
@pytest.mark.parametrize("first", ["2,10,M,6.8", "P2,Placebo,M,NA"])
def test_a_patients_comment_does_not_make_a_header(send, first, comment):
    file = f"id,mg,sex,hba1c,notes\n1,0,F,7.1,fine\n{first},{comment}\n3,10,F,6.5,\n"

    assert send(file, "dose=%232&response=%234").json()["read"]["header_row"] == 1
    assert "`hba1c`" in send(file).json()["detail"]
