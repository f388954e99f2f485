"""Following each choice of a refusal leads to the arms that its label promises. The means are worked by hand."""

from urllib.parse import urlencode

import pytest

from tests.support.tables import arms_of, means_of, questions_of, text, workbook

VISITS = [(1, 0, 20, 19), (2, 0, 22, 21), (3, 10, 21, 15), (4, 10, 23, 17)]
BEFORE, AFTER, POOLED = [(0, 2, 21), (10, 2, 22)], [(0, 2, 20), (10, 2, 16)], [(0, 4, 20.5), (10, 4, 19)]
ACROSS = "0,1,2,3\n10,4,6,8\n"


def long(header, first, second):
    return text(header, [row for i, d, a, b in VISITS for row in ((i, first, d, a), (i, second, d, b))])


def hide_last(sheet):
    sheet.row_dimensions[sheet.max_row].hidden = True


# Each file, with what every one of its choices must give.
ASKED = {
    "REDCap visits": (
        long("record_id,redcap_event_name,dose,score", "baseline_arm_1", "week_12_arm_1"),
        {"baseline_arm_1 (4 of 4 patients)": BEFORE, "week_12_arm_1 (4 of 4 patients)": AFTER},
    ),
    "visits under unknown headers": (
        long("Proband,Messung,dose,y", "vorher", "nachher"),
        {
            "vorher (4 of 4 patients)": BEFORE,
            "nachher (4 of 4 patients)": AFTER,
            "Every row is a different patient": POOLED,
        },
    ),
    "a header that a parameter cannot spell": (
        long("Subject,time (0=first),dose,y", 0, 1),
        {"0 (4 of 4 patients)": BEFORE, "1 (4 of 4 patients)": AFTER},
    ),
    "a comparator": (
        "Treatment,Dose,Response\nPlacebo,0,1\nABC-123,10,3\nABC-123,50,5\nTiotropium,18,9\n",
        {
            "Only ABC-123": [(0, 1, 1), (10, 1, 3), (50, 1, 5)],
            "Only Tiotropium": [(0, 1, 1), (18, 1, 9)],
            "All of them, on one curve": [(0, 1, 1), (10, 1, 3), (18, 1, 9), (50, 1, 5)],
        },
    ),
    "a comparator given dose 0, under an unknown header": (
        "Mittel,dose,y\nPlacebo,0,1\nABC,10,3\nABC,50,5\nTiotropium,0,9\n",
        {
            "Only ABC": [(0, 1, 1), (10, 1, 3), (50, 1, 5)],
            "Only Tiotropium": [(0, 2, 5)],
            "All of them, on one curve": [(0, 2, 5), (10, 1, 3), (50, 1, 5)],
        },
    ),
    "drugs and schedules in the labels": (
        "arm,y\nPlacebo,1\nX 10 mg QD,2\nX 20 mg QD,3\nX 10 mg BID,4\nTio 18 mcg,5\n",
        {
            "Only X 10 mg QD, X 20 mg QD": [(0, 1, 1), (10, 1, 2), (20, 1, 3)],
            "Only X 10 mg BID": [(0, 1, 1), (10, 1, 4)],
            "Only Tio 18 mcg": [(0, 1, 1), (18, 1, 5)],
        },
    ),
    "a comparator among columns of doses": (
        "Placebo,X 10 mg,Tio 18 mcg\n1,2,5\n3,4,7\n",
        {"Only X 10 mg": [(0, 2, 2), (10, 2, 3)], "Only Tio 18 mcg": [(0, 2, 2), (18, 2, 6)]},
    ),
    "a vehicle among columns of doses": (
        "Vehicle,10 mg,50 mg\n1,2,5\n3,4,7\n",
        {"Dose 0": [(0, 2, 2), (10, 2, 3), (50, 2, 6)], "Leave these rows out": [(10, 2, 3), (50, 2, 6)]},
    ),
    "bare doses for headers": (
        "0,10,50\n1,2,5\n3,4,7\n",
        {"Yes, with responses under each": [(0, 2, 2), (10, 2, 3), (50, 2, 6)]},
    ),
    "replicates or measures": (
        "dose,A,B\n0,1,3\n10,4,8\n",
        {
            "All are replicates": [(0, 2, 2), (10, 2, 6)],
            "A is one patient's response": [(0, 1, 1), (10, 1, 4)],
            "B is one patient's response": [(0, 1, 3), (10, 1, 8)],
            "A counts the responders, out of B": [(0, 3, 1), (10, 8, 4)],
            "A counts the responders, and B the non-responders": [(0, 4, 1), (10, 12, 4)],
            "B counts the responders, and A the non-responders": [(0, 4, 3), (10, 12, 8)],
        },
    ),
    "rows longer than the header": (
        "dose,y\n" + ACROSS,
        {
            "Replicates come last": [(0, 3, 2), (10, 3, 6)],
            "Decimal commas: dose is 0.1, y is 2.3": [(0.1, 1, 2.3), (10.4, 1, 6.8)],
        },
    ),
    "row names or replicates": (
        "dose,y\n1,0,2\n2,10,4\n",
        {
            "A row name comes first": [(0, 1, 2), (10, 1, 4)],
            "Replicates come last": [(1, 2, 1), (2, 2, 7)],
            "Decimal commas: y is 0.2": [(1, 1, 0.2), (2, 1, 10.4)],
            "Decimal commas: dose is 1.0": [(1, 1, 2), (2.1, 1, 4)],
        },
    ),
    "row names after a spreadsheet": (
        "dose,y,\n1,0,2\n2,0,4\n3,10,50\n",
        {"Row names": [(0, 2, 3), (10, 1, 50)], "Doses": [(1, 1, 0), (2, 1, 0), (3, 1, 10)]},
    ),
    "arms or patients": (
        "dose,Participants,Result\n0,40,1\n10,41,4\n",
        {
            "Result is each arm's mean": [(0, 40, 1), (10, 41, 4)],
            "Result gives each arm's responders": [(0, 40, 1), (10, 41, 4)],
            "Result is one patient's response": [(0, 1, 1), (10, 1, 4)],
        },
    ),
    "arms with an unknown mean": (
        "dose,fev1,n\n0,1.2,50\n10,1.3,50\n",
        {"fev1 is each arm's mean": [(0, 50, 1.2), (10, 50, 1.3)]},
    ),
    "arms at two visits": (
        "dose,week,n,mean\n0,4,9,1\n0,8,9,2\n",
        {"4": [(0, 9, 1)], "8": [(0, 9, 2)], "All of them, as they stand": [(0, 9, 1), (0, 9, 2)]},
    ),
    "two variables of PROC MEANS": (
        "dose,_STAT_,fev,fvc\n0,N,20,19\n0,MEAN,1,2\n0,STD,0.5,0.6\n",
        {"fev": [(0, 20, 1)], "fvc": [(0, 19, 2)]},
    ),
    "two blocks of a report": (
        ",Placebo,10 mg\nWeek 4\nn,40,41\nMean,20,21\nWeek 12\nn,38,39\nMean,18,15\n",
        {"Week 4: Mean": [(0, 40, 20), (10, 41, 21)], "Week 12: Mean": [(0, 38, 18), (10, 39, 15)]},
    ),
    "a patient's baseline": (
        "dose,Baseline result,wk12\n0,9,1\n0,8,3\n",
        {"wk12 is one patient's response": [(0, 2, 2)]},
    ),
    "units, which placebo lacks": (
        "dose,unit,y\n0,,1\n10,mg,2\n500,ug,3\n",
        {
            "mg": [(0, 1, 1), (10, 1, 2)],
            "ug": [(0, 1, 1), (500, 1, 3)],
            "All of them, as they stand": [(0, 1, 1), (10, 1, 2), (500, 1, 3)],
        },
    ),
    "mixed molar units": (
        "dose,y\n10 nM,1\n1 uM,2\n",
        {"uM": [(0.01, 1, 1), (1, 1, 2)], "nM": [(10, 1, 1), (1000, 1, 2)]},
    ),
    "a decimal mark": ('dose,y\n0,"1,234"\n', {"1234": [(0, 1, 1234)], "1.234": [(0, 1, 1.234)]}),
    "cells that are not numbers": ("dose,y\n0,1\n0,ND\n0,<0.5\n", {"Treat them as missing": [(0, 1, 1)]}),
    "codes for no response": (
        "dose,y\n0,3\n0,-99\n0,-999\n",
        {"Yes": [(0, 1, 3)], "No, it is real": [(0, 3, -365)]},
    ),
    "a row with no stage": (
        "stage,dose,y\n1,0,1\n,0,3\n",
        {"Leave them out": [(0, 1, 1)], "Pool all the stages": [(0, 2, 2)]},
    ),
    "a hidden row": (
        workbook([["dose", "y"], [0, 1], [0, 3]], hide_last),
        {"Include them": [(0, 2, 2)], "Leave them out": [(0, 1, 1)]},
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_each_choice_leads_to_its_arms(send, name):
    file, expected = ASKED[name]
    (choices,) = questions_of(send(file))

    assert {label: means_of(send(file, query)) for label, query in choices.items()} == expected


def test_all_unknown_labels_are_named_at_once_and_take_a_typed_dose(send):
    file = "arm,y\nPlacebo,1\nX Low Dose,2\nX High Dose,3\nx high dose,5\nVehicle,3\nActive comparator,9\n"
    problem = send(file).json()
    typed = [question["typed"] for question in problem["questions"]]
    answers = [
        (each["parameter"], each["prefix"] + dose) for each, dose in zip(typed, ["54", "81", "0", "omit"], strict=True)
    ]

    assert all(label in problem["detail"].lower() for label in ("x low dose", "x high dose", "vehicle", "comparator"))
    assert means_of(send(file, urlencode(answers))) == [(0, 2, 2), (54, 1, 2), (81, 2, 4)]


@pytest.mark.parametrize("label", ["High", "NA", ""])
def test_dose_0_is_not_offered_for_a_label_that_is_active_or_unrecorded(send, label):
    (choices,) = questions_of(send(f"arm,y\nPlacebo,1\n{label},2\n"))

    assert list(choices) == ["Leave these rows out"]


def test_the_second_number_of_a_cell_is_never_guessed(send):
    file = "dose,n,Change\n0,9,1.5 ± 2\n"
    (choices,) = questions_of(send(file))
    arms = {label: send(file, query).json()["stages"][0]["arms"][0] for label, query in choices.items()}

    mean = {"dose": 0, "n": 9, "mean": 1.5}
    assert arms == {"SD": mean | {"sd": 2}, "SE": mean | {"se": 2}, "Neither": mean}


def test_the_advice_for_arms_under_unknown_headers_leads_to_their_sizes_and_spreads(send):
    file = "dose,Wert,Streuung,Anzahl\n0,1.2,0.1,50\n10,1.3,0.2,49\n"
    first = next(iter(questions_of(send(file))[0].values()))
    sizes, spreads = questions_of(send(file, first))

    query = "&".join([first, sizes["Anzahl"], spreads["Streuung is the SD"]])
    assert arms_of(send(file, query)) == [(0, 50, 1.2, 0.1), (10, 49, 1.3, 0.2)]


@pytest.mark.parametrize("mean", ["mean", "fev1"])
def test_means_with_no_sizes_are_not_advised_to_be_patients(send, mean):
    problem = send(f"dose,{mean},sd\n0,1.2,0.1\n10,1.3,0.1\n").json()

    assert "`n`" in problem["detail"]
    assert "`response`" not in problem["detail"]


def test_adam_is_narrowed_by_parameter_analysis_visit_and_flag_and_never_by_visit(send):
    rows = [
        (1, "Placebo", "Week 8", "WEEK 8", "Y", "", 5),
        (1, "Placebo", "Week 24", "WEEK 24", "Y", "", 1),
        (1, "Placebo", "Week 24", "UNSCHEDULED", "", "", 9),
        (2, "X 10 mg", "Week 8", "WEEK 8", "Y", "", 2),
        (2, "X 10 mg", "Week 24", "WEEK 8", "Y", "LOCF", 2),
    ]
    records = [(*row[:-1], row[-1] * scale, name) for name, scale in (("ADAS", 1), ("NPI", 10)) for row in rows]
    file = text("USUBJID,TRTP,AVISIT,VISIT,ANL01FL,DTYPE,CHG,PARAMCD", records)
    query = ""
    for answer in ("ADAS", "Week 24", "Y"):
        (choices,) = questions_of(send(file, query))
        assert "=VISIT" not in "".join(choices.values())
        query += "&" + choices[f"{answer} (2 of 2 patients)"]

    assert means_of(send(file, query)) == [(0, 1, 1), (10, 1, 2)]
