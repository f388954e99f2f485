"""The table's structure raises a doubt whatever the headers say, and an ordinary table raises none."""

import random
from statistics import fmean

import pytest

from tests.support.tables import arms_of, means_of, questions_of, text, warnings_of

DOSES = (0, 10, 50)


def patients(n):
    return [(dose, index) for dose in DOSES for index in range(n)]


def shuffled(rows):
    return random.Random(0).sample(rows, len(rows))


# The rows of `x,dose,y`, where `x` says nothing.
WARNED = {
    "visits in turn": ("rows_pooled", [(4 + 4 * (i % 2), d, i) for d, i in patients(6)]),
    "compounds in no order": ("rows_pooled", shuffled([("AB"[i % 2], d, i) for d, i in patients(20)])),
    "visits with dropouts": ("rows_pooled", [("abc"[(i > 11) + (i > 19)], d, i) for d, i in patients(25)]),
    "two regimens at one dose": ("rows_pooled", [("QD" if d != 10 or i < 2 else "BID", d, i) for d, i in patients(4)]),
    "uneven regimens in no order": (
        "rows_pooled",
        shuffled([("BID" if d and i % 3 else "QD", d, i) for d, i in patients(24)]),
    ),
    "an id with several rows": ("subjects_may_repeat", [(100 * d + i // 2, d, i) for d, i in patients(7)]),
    "a crossover": ("subjects_may_repeat", [(100 + i, d, i) for d, i in patients(60)]),
    "one code entered twice": (
        "subjects_may_repeat",
        [(f"K-{d}{min(i, 8 if d else 9)}", d, i) for d, i in patients(10)],
    ),
    "another drug": ("treatments_differ", [("Tio" if d == 18 else "ABC", d, i) for d in (10, 18, 50) for i in (1, 2)]),
    "two dilution series": ("treatments_differ", [("A" if d % 2 else "B", d, d) for d in (1, 3, 9, 2, 6, 18)]),
    "arms": ("rows_may_be_arms", [(40, d, d) for d in DOSES]),
}


@pytest.mark.parametrize("name", WARNED)
def test_a_column_of_any_name_that_shapes_the_table_is_warned_of(send, name):
    code, rows = WARNED[name]
    warnings = send(text("x,dose,y", rows)).json()["warnings"]

    assert any(warning["code"] == code and "`x`" in warning["message"] for warning in warnings)


def test_filtering_by_the_column_ends_the_warning(send):
    answer = send(text("x,dose,y", WARNED["visits in turn"][1]), "filter=x=8")

    assert means_of(answer) == [(dose, 3, 3) for dose in DOSES]
    assert warnings_of(answer) == set()


def test_a_unique_id_does_not_hide_a_second_compound(send):
    rows = [(100 * d + i, "AB"[i // 3], d, i) for d, i in patients(6)]

    assert warnings_of(send(text("id,x,dose,y", rows))) == {"rows_pooled"}


def ordinary(chance, n):
    """One row a patient, with some of the usual other columns, and the arms that it holds."""
    columns = {
        "sex": lambda i, d: "MF"[i % 2],
        "Geschlecht": lambda i, d: "mw"[i % 2],
        "site": lambda i, d: 100 + i // 2,
        "age": lambda i, d: chance.randint(18, 70),
        "Alter": lambda i, d: chance.randint(18, 70),
        "baseline": lambda i, d: round(chance.gauss(20, 3), 1),
        "diabetes": lambda i, d: chance.choice(["yes", "no"]),
        "Zentrum": lambda i, d: chance.choice(["Bern", "Basel", "Genf"]),
        "before": lambda i, d: chance.choice(["naive", "experienced", "placebo"]),
        "Treatment": lambda i, d: f"ABC-1 {d} mg" if d else "Placebo",
        "Group": lambda i, d: {0: "Control", 10: "Low", 50: "High"}[d],
        "comment": lambda i, d: chance.choice(["", "", "", "", "no change", "dose reduced"]),
    }
    names = chance.sample(list(columns), 4)
    rows = [
        (*(columns[name](i, d) for name in names), d, chance.randint(0, 99)) for i, (d, _) in enumerate(patients(n))
    ]
    arms = [(dose, n, fmean(row[-1] for row in rows if row[-2] == dose)) for dose in DOSES]
    return text(",".join([*names, "dose", "response"]), rows), arms


def test_an_ordinary_table_is_never_refused(send):
    chance = random.Random(1)
    for _ in range(100):
        file, arms = ordinary(chance, chance.choice([1, 2, 3, 5, 10]))
        assert means_of(send(file)) == arms, file


def test_an_ordinary_table_of_a_trials_size_is_seldom_warned_of(send):
    chance = random.Random(2)

    assert sum(bool(warnings_of(send(ordinary(chance, 30)[0]))) for _ in range(40)) <= 2


def test_a_column_with_no_header_is_accounted_for(send):
    answer = send("dose,y,,\n0,1,7,\n0,3,8,\n10,4,9,\n")

    assert answer.json()["read"]["columns_unused"] == ["#3"]
    assert warnings_of(answer) == {"columns_without_header"}


@pytest.mark.parametrize(
    "header", ["Baseline mean,Baseline SD,CFB,SE", "Mean age,SD,FEV1,SE", "Mean (baseline),SD,wk12,SEM"]
)
def test_a_baseline_or_an_age_is_not_the_outcome(send, header):
    file = f"Dose,N,{header}\n0,40,24.1,5.1,-1,0.8\n10,40,24.4,5.2,-4,0.82\n"
    ((query,),) = (each.values() for each in questions_of(send(file)))

    assert [(arm["mean"], arm["se"]) for arm in send(file, query).json()["stages"][0]["arms"]] == [
        (-1, 0.8),
        (-4, 0.82),
    ]


@pytest.mark.parametrize(
    "file", ["dose,age\n0,50\n", "dose,Variable,N,Mean,SD\n0,age,9,50,8\n", "event,dose,y\nbaseline_arm_1,0,20\n"]
)
def test_a_baseline_or_an_age_with_no_outcome_beside_it_is_warned_of(send, file):
    assert "measure_uncertain" in warnings_of(send(file))


def test_of_two_measures_with_spreads_neither_is_the_outcome_by_its_header(send):
    file = "Dose,N,Mean vorher,SD,Endwert,SD\n0,40,24.1,5.1,-1,3\n"
    (choices,) = questions_of(send(file))

    assert {label: arms_of(send(file, query)) for label, query in choices.items()} == {
        "Mean vorher": [(0, 40, 24.1, 5.1)],
        "Endwert": [(0, 40, -1, 3)],
    }


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Baseline,Baseline SD,LS mean change", "24.1,12.1,-1"),
        ("Start,SD,Mean change", "24.1,12.1,-1"),
        ("Mean change,Start,SD of start", "-1,24.1,12.1"),
        ("Mean,SD (baseline)", "-1,12.1"),
    ],
)
def test_another_measures_spread_is_left_out_with_a_warning(send, header, cells):
    answer = send(f"Dose,N,{header}\n0,40,{cells}\n")

    assert arms_of(answer) == [(0, 40, -1)]
    assert warnings_of(answer) == {"measure_uncertain", "spread_missing"}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Mean,Median,SD", "-1,-2,3"),
        ("SD,Mean", "3,-1"),
        ("Mean (mmHg),SD (mmHg),Dropouts", "-1,3,2"),
        ("Baseline,Mean change from baseline,SD of change", "24,-1,3"),
        ("Mean FEV1,Pooled SD", "-1,3"),
    ],
)
def test_a_means_own_spread_is_read_with_no_warning(send, header, cells):
    answer = send(f"Dose,N,{header}\n0,40,{cells}\n")

    assert arms_of(answer) == [(0, 40, -1, 3)]
    assert warnings_of(answer) == set()


ADAM = """USUBJID,DOSE,AVISIT,VISIT,DTYPE,ITTFL,CHG
1,0,Week 24,WEEK 24,,Y,1
2,0,Week 24,WEEK 24,,Y,3
3,0,Week 24,WEEK 8,LOCF,Y,8
4,54,Week 24,WEEK 24,,Y,0
5,54,Week 24,WEEK 24,,Y,2
6,54,Week 24,RETRIEVAL,,N,7
"""


@pytest.mark.parametrize(
    ("query", "arms", "codes"),
    [
        ("", [(0, 3, 4), (54, 3, 3)], {"imputed_rows", "analysis_flag_unused"}),
        ("filter=DTYPE=", [(0, 2, 2), (54, 3, 3)], {"analysis_flag_unused"}),
        ("filter=ITTFL=Y", [(0, 3, 4), (54, 2, 1)], {"imputed_rows"}),
        ("filter=VISIT=WEEK 24", [(0, 2, 2), (54, 2, 1)], {"raw_visit_filtered"}),
    ],
)
def test_avisit_outranks_visit_and_imputed_or_unflagged_rows_are_announced(send, query, arms, codes):
    answer = send(ADAM, query)

    assert means_of(answer) == arms
    assert warnings_of(answer) == codes
