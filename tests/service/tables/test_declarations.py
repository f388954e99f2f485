"""What a file says of itself: labels, formats, weights, filters, flags and hidden columns. Means are worked by hand."""

import io
import json
import struct

import pandas as pd
import pyreadstat
import pytest
import xlwt

from tests.support.tables import (
    advice_of,
    arms_of,
    means_of,
    questions_of,
    refusal_of,
    sample,
    text,
    typed_answers,
    warnings_of,
    workbook,
)

# Several samples hold the same 24 responses, which sum to 16.47, 20.14 and 22.91 by arm.
MEANS = [(0, 8, 16.47 / 8), (10, 8, 20.14 / 8), (50, 8, 22.91 / 8)]


def doses_of(response):
    return [arm.expected[0] for arm in means_of(response)]


@pytest.mark.parametrize("name", ["text_codes.sav", "planned_dose.xpt"])
def test_doses_are_read_from_labels_of_text_codes_and_from_dosep(send, name):
    answer = send(sample(name))

    assert means_of(answer) == MEANS
    assert warnings_of(answer) == set()


def test_a_labelled_letter_answers_to_its_label_and_its_code(send, saved):
    frame = pd.DataFrame({"arm": ["A", "B", "C"], "response": ["Y", "N", "Y"]})
    labels = {"arm": {"A": "Placebo", "B": "10 mg", "C": "High"}, "response": {"Y": "Improved", "N": "Unchanged"}}
    file = saved(pyreadstat.write_sav, frame, variable_value_labels=labels)

    assert arms_of(send(file, "dose_map=C=50")) == [(0, 1, 1), (10, 1, 0), (50, 1, 1)]
    assert arms_of(send(file, "filter=arm!=c")) == [(0, 1, 1), (10, 1, 0)]


@pytest.mark.parametrize(
    ("name", "amounts"),
    [("user_format.xpt", [0, 10, 50]), ("partly_labelled.sav", [50]), ("label_codes_offered.sav", [10, 50])],
)
def test_codes_are_neither_read_nor_offered_as_doses(send, name, amounts):
    asked = send(sample(name))

    assert [list(choices) for choices in questions_of(asked)] == [["Leave these rows out"]] * len(amounts)
    assert doses_of(send(sample(name), typed_answers(asked, amounts))) == [0, 10, 50]


def test_each_formatted_code_needs_its_amount(send):
    assert len(questions_of(send(sample("user_format.xpt"), "dose_map=1=1"))) == 2


@pytest.mark.parametrize("writer", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_unlabelled_doses_stand_only_where_the_labels_agree_with_their_codes(send, saved, writer):
    frame = pd.DataFrame({"dose": [0, 10, 50], "y": [1, 2, 3]})
    agreeing = saved(writer, frame, variable_value_labels={"dose": {0: "Placebo", 10: "10 mg"}})
    translating = saved(writer, frame, variable_value_labels={"dose": {0: "Placebo", 10: "5 mg"}})

    assert doses_of(send(agreeing)) == [0, 10, 50]
    assert doses_of(send(translating, typed_answers(send(translating), [25]))) == [0, 5, 25]


@pytest.mark.parametrize(
    ("formats", "codes"),
    [
        ({"dose": "BEST12.", "y": "8.2"}, set()),
        ({"dose": "Z3.", "y": "COMMA8.1"}, set()),
        ({"dose": "MGF."}, {"dose_may_be_code"}),
        ({"y": "GRADEF."}, {"responses_labelled"}),
    ],
)
def test_only_a_users_own_sas_format_raises_a_doubt(send, saved, formats, codes):
    frame = pd.DataFrame({"dose": [0, 10, 50], "y": [1, 2, 3]})

    assert warnings_of(send(saved(pyreadstat.write_xport, frame, variable_format=formats))) == codes


def test_the_planned_dose_outranks_the_actual_and_may_be_empty_for_placebo(send):
    file = "USUBJID,TRTP,DOSEA,DOSEP,AVAL\n1,Placebo,,,1\n2,Low,5,10,2\n3,High,50,50,3\n"
    (choices,) = questions_of(send(file))

    assert doses_of(send(file, choices["Dose 0"])) == [0, 10, 50]
    assert doses_of(send(file, "dose_map=Low=1&dose_map=High=omit")) == [0, 1]


def test_case_weights_are_counted(send):
    answer = send(sample("case_weights.sav"))

    assert means_of(answer) == [(0, 40, 1.75), (10, 40, 2.4), (50, 40, 3.175)]
    assert warnings_of(answer) == {"cases_weighted"}
    assert means_of(send(sample("case_weights.sav"), "weights=none&response=score")) == [
        (dose, 4, 2.5) for dose in (0, 10, 50)
    ]


def weighted(file, index):
    """The SPSS header's `weight_index` counts variable records, of which text has one for each 8 bytes."""
    return file[:76] + struct.pack("<i", index) + file[80:]


def test_the_weights_are_found_after_long_text_labels_and_missing_values(send, saved):
    frame = pd.DataFrame({"note": "x" * 20, "dose": [0, 0, 0, 10], "count": [1, 3, 0, 2], "y": [1, 5, 9, 7]})
    labels = ["A note", "The dose given", "Cases", None]
    file = saved(pyreadstat.write_sav, frame, column_labels=labels, missing_ranges={"dose": [{"lo": 98, "hi": 99}]})
    answer = send(weighted(file, 5))

    assert arms_of(answer) == [(0, 4, 4, 2), (10, 2, 7, 0)]
    assert answer.json()["read"]["left_out"] == [{"reason": "filtered", "count": 1, "rows": [3]}]


@pytest.mark.parametrize(
    ("columns", "arms"),
    [
        ({"dose": [0, 0, 10, 10], "n": [3, 7, 6, 4], "response": ["Y", "N", "Y", "N"]}, [(0, 10, 3), (10, 10, 6)]),
        ({"dose": [0, 10], "n": [9, 8], "mean": [1.5, 2.5], "sd": [1, 1]}, [(0, 9, 1.5, 1), (10, 8, 2.5, 1)]),
    ],
)
def test_weights_that_are_a_tables_counts_are_counted_once(send, saved, columns, arms):
    assert arms_of(send(weighted(saved(pyreadstat.write_sav, pd.DataFrame(columns)), 2))) == arms


def test_weights_that_are_no_counts_ask(send, saved):
    frame = pd.DataFrame({"dose": [0, 0], "w": [0.4, 1.6], "y": [1, 3]})
    file = weighted(saved(pyreadstat.write_sav, frame), 2)
    (choices,) = questions_of(send(file))

    assert "`estimates`" in send(file).json()["detail"]
    assert means_of(send(file, choices["Read the rows without them"])) == [(0, 2, 2)]


def test_frequencies_in_a_text_file_are_offered_as_weights(send):
    file = "dose,score,count\n0,1,3\n0,5,1\n10,1,1\n10,5,3\n"
    (choices,) = questions_of(send(file))

    assert arms_of(send(file, choices["count counts the patients with that response"])) == [(0, 4, 2, 2), (10, 4, 4, 2)]


@pytest.mark.parametrize(("name", "patients"), [("filtered_cases.sav", 16), ("population_flag.xpt", 21)])
def test_the_advice_on_unselected_rows_leaves_them_out(send, name, patients):
    followed = send(sample(name), advice_of(send(sample(name)), "analysis_flag_unused"))

    assert followed.json()["read"]["patients"] == patients
    assert warnings_of(followed) == set()


def flagged(header, marks):
    return text(f"USUBJID,TRTP,AVAL,{header}", zip("ABCD", ["Placebo", "10 mg"] * 2, "1239", marks, strict=True))


@pytest.mark.parametrize(
    ("header", "marks"),
    [("PKFL", "YYYN"), ("MITT2FL", "YYYN"), ("EVALFN", "1110"), ("PPSRFL", [*"YYY", ""]), ("filter_$", "1110")],
)
def test_a_studys_own_population_flag_is_known_by_its_pattern(send, header, marks):
    file = flagged(header, marks)

    assert means_of(send(file, advice_of(send(file), "analysis_flag_unused"))) == [(0, 2, 2), (10, 1, 2)]


@pytest.mark.parametrize(
    ("header", "marks"), [("DTHFL", "NNNY"), ("CRIT1FL", "YYYN"), ("RESCFL", ["", "", "", "Y"]), ("TGFN", "1574")]
)
def test_other_flags_select_no_patients(send, header, marks):
    assert warnings_of(send(flagged(header, marks))) == set()


def test_a_hidden_column_is_announced_unless_it_is_named(send):
    file = sample("hidden_column.xlsx")

    assert warnings_of(send(file)) == {"hidden_column"}
    assert "`Corrected`" in send(file).json()["warnings"][0]["message"]
    assert warnings_of(send(file, "response=response")) == set()
    assert means_of(send(file, "response=Corrected")) == [(dose, n, mean + 1) for dose, n, mean in MEANS]


def test_a_hidden_span_of_dose_columns_is_announced(send):
    rows = [["Placebo", "10 mg", "50 mg"], [1, 2, 3], [2, 3, 4]]
    answer = send(workbook(rows, lambda sheet: sheet.column_dimensions.group("B", "C", hidden=True)))

    assert "hides `10 mg`, `50 mg`" in answer.json()["warnings"][0]["message"]


def xls(rows, hidden_column=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for number, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(number, place, value)
    if hidden_column is not None:
        sheet.col(hidden_column).hidden = True
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def test_a_hidden_column_of_an_xls_workbook_is_announced(send):
    assert warnings_of(send(xls([["dose", "y"], [0, 2], [10, 3]], hidden_column=1))) == {"hidden_column"}


def test_an_xls_formula_with_no_saved_result_is_refused(send):
    assert "Row 3 of `response` holds a formula with no saved result" in refusal_of(send(sample("unsaved_formula.xls")))


def test_an_empty_result_in_a_calculated_xls_workbook_is_a_missing_response(send):
    unsaved = xls([["dose", "y"], [0, xlwt.Formula("1+1")], [0, xlwt.Formula('""')]])
    file = unsaved.replace(b"\x03\0\0\0\0\0\xff\xff", struct.pack("<d", 2), 1)

    assert arms_of(send(file)) == [(0, 1, 2)]
    assert warnings_of(send(file)) == {"missing_responses"}


def test_a_comma_in_dataset_json_groups_thousands(send):
    assert means_of(send(sample("thousands.json"))) == [(dose, n, 1000 * mean) for dose, n, mean in MEANS]


def test_dataset_json_that_breaks_the_standard_with_decimal_commas_is_not_read_as_thousands(send):
    columns = [{"name": "DOSE", "dataType": "integer"}, {"name": "AVAL", "dataType": "decimal"}]
    file = json.dumps({"records": 2, "columns": columns, "rows": [[0, "2,100"], [0, "2,3"]]})

    assert means_of(send(file)) == [(0, 2, 2.2)]


@pytest.mark.parametrize("query", ["", "response=AVAL", "covariates=CNSR"])
def test_censored_times_are_refused(send, query):
    detail = refusal_of(send(sample("censored.xpt"), query))

    assert "`CNSR`" in detail
    assert "`estimates`" in detail


def test_censoring_is_no_bar_where_nobody_is_censored_but_filtering_it_away_warns(send):
    assert warnings_of(send("USUBJID,dose,AVAL,CNSR\n1,0,5,0\n2,10,7,0\n3,10,8,0\n")) == set()
    assert warnings_of(send(sample("censored.xpt"), "filter=CNSR=0")) == {"measure_uncertain"}


def test_the_categories_of_avalc_are_asked_about_and_their_codes_not_averaged(send):
    file = sample("category_codes_averaged.csv")
    answers = [
        choices["A responder" if choices["A responder"].endswith(("=CR", "=PR")) else "A non-responder"]
        for choices in questions_of(send(file))
    ]

    assert arms_of(send(file, "&".join(answers))) == [(0, 7, 1), (10, 7, 3), (30, 7, 4)]
    assert warnings_of(send(file, "response=AVAL")) == {"responses_labelled"}


def test_avalc_that_repeats_a_measurement_holds_no_categories(send):
    file = "USUBJID,dose,AVALC,AVAL\n1,0,<2,1\n2,0,3,3\n3,10,5,5\n"

    assert means_of(send(file)) == [(0, 2, 2), (10, 1, 5)]
