"""Tables from models, registries and reports, and advice on them. The right arms are the tables' own numbers."""

import math

import pytest

from tests.support.tables import advice_of, arms_of, means_of, questions_of, refusal_of, sample, warnings_of

NO_ARMS = {
    "LSMEANS with covariances": (sample("lsmeans_covariance.csv"), "", "model's output"),
    "emmeans": (sample("lsmeans_no_n.csv"), "", "model's output"),
    "emmeans with its mean named": (sample("lsmeans_no_n.csv"), "mean=emmean", "model's output"),
    "df for n": (sample("lsmeans_no_n.csv"), "n=df", "degrees of freedom, and no number of patients"),
    "PROC MIXED": ("Effect,dose,Estimate,StdErr,DF\ndose,0,-1.2,0.4,155\ndose,10,-2.2,0.4,155\n", "", "model's output"),
    "contrasts": ("contrast,estimate,SE,df\nd10 - d0,-1.2,0.4,55\nd40 - d0,-2.2,0.4,55\n", "", "model's output"),
    "differences": (sample("differences_as_means.csv"), "", "placebo"),
    "differences beside placebo's 0": ("dose,n,Mean vs placebo,SE\n0,40,0,\n10,41,1,0.5\n", "", "placebo"),
    "odds ratios": ("dose,n,Odds ratio,SE\n0,40,1,\n10,41,1.5,0.2\n", "", "placebo"),
}


@pytest.mark.parametrize("name", NO_ARMS)
def test_a_models_output_is_refused_with_its_cause(send, name):
    file, query, cause = NO_ARMS[name]
    detail = refusal_of(send(file, query))

    assert cause in detail
    assert "`estimates`" in detail


@pytest.mark.parametrize("header", ["Mean difference", "Mean difference from baseline", "LS Mean"])
def test_a_mean_that_placebo_has_too_is_read(send, header):
    assert means_of(send(f"dose,n,{header},SE\n0,40,1,0.4\n10,41,2,0.5\n")) == [(0, 40, 1), (10, 41, 2)]


def test_named_differences_and_medians_are_read_with_a_warning(send):
    assert warnings_of(send(sample("differences_as_means.csv"), "mean=LS Mean Difference")) == {"measure_uncertain"}
    assert warnings_of(send("dose,n,Median,SD\n0,9,1,2\n10,9,3,2\n", "mean=Median")) == {"measure_uncertain"}


def test_numbered_columns_are_replicates_only_of_a_mean_that_lies_among_them(send):
    covariances = send("dose,mean,V1,V2\n0,-1.2,0.16,0.01\n10,-2.2,0.01,0.16\n")

    assert "No column is plainly the n" in covariances.json()["detail"]
    assert means_of(send("dose,Y1,Y2,mean\n0,1,3,2\n10,4,8,6\n")) == [(0, 2, 2), (10, 2, 6)]


@pytest.mark.parametrize(
    "file",
    [
        sample("geometric_summary.csv"),
        "dose,n,GeoMean,GeoCV%\n0,41,1.5,22\n40,41,2,23\n",
        ",Placebo,10 mg\nNumber Analyzed,60,58\nGeometric Mean (Geometric CV),3.1 (25),4.2 (30)\n",
    ],
)
def test_geometric_statistics_are_refused(send, file):
    assert "logarithms" in refusal_of(send(file))


def test_the_logarithms_of_geometric_statistics_are_read_as_advised(send):
    arms = [(0, 40, math.log(12), math.log(1.8)), (5, 40, math.log(13), math.log(1.7))]
    rows = [f"{dose},{n},{math.exp(mean)},{math.exp(sd)},{mean},{sd}\n" for dose, n, mean, sd in arms]

    assert arms_of(send("Dose,N,Geometric Mean,Geometric SD,mean,sd\n" + "".join(rows))) == arms


@pytest.mark.parametrize("description", [b"", b"Arm/Group Description,Matching tablets,Once daily,Once daily\n"])
def test_a_registrys_table_is_read(send, description):
    header, rest = sample("registry_table.csv").split(b"\n", 1)
    answer = send(header + b"\n" + description + rest)

    assert arms_of(answer) == [(0, 60, -3.1, 0.5), (4, 58, -4.2, 0.52), (12, 61, -5, 0.49)]
    assert answer.json()["read"]["columns"]["se"] == "Least Squares Mean (Standard Error)"


def test_a_confidence_level_is_no_dose(send):
    file = "Arm,Placebo,10 mg\nNumber Analyzed,60,58\nMean (95% Confidence Interval),-3 (-4 to -2),-4 (-5 to -3)\n"

    assert arms_of(send(file)) == [(0, 60, -3), (10, 58, -4)]


def test_a_registrys_percentages_give_responders(send):
    assert arms_of(send(sample("n_row_averaged.csv"))) == [(0, 60, 12), (4, 58, 19), (12, 61, 27)]


@pytest.mark.parametrize("sizes", ["N", "Number Analyzed", "Patients randomised"])
@pytest.mark.parametrize(("label", "cells"), [("Cured", "12,19"), ("ACR20 (%)", "20.0,32.8")])
def test_a_row_of_sizes_is_never_a_patient(send, sizes, label, cells):
    file = f",Placebo,10 mg\n{sizes},60,58\n{label},{cells}\n"
    (choices,) = questions_of(send(file))

    assert list(choices) == [label, f"{label} gives each arm's responders"]
    assert arms_of(send(file, choices[f"{label} gives each arm's responders"])) == [(0, 60, 12), (10, 58, 19)]


def test_sizes_under_an_unknown_label_are_asked_for(send):
    file = ",Placebo,10 mg\nAnzahl,60,58\nPercentage of participants,20.0,32.8\n"
    (choices,) = questions_of(send(file))

    assert arms_of(send(file, choices["Anzahl counts all the patients"])) == [(0, 60, 12), (10, 58, 19)]


def test_a_rule_of_dashes_is_no_header(send):
    file = "type,conc,total,responders\n-,-,-,-\n1,0,50,1\n1,100,50,14\n"

    assert arms_of(send(file)) == [(0, 50, 1), (100, 50, 14)]


def test_a_row_of_sizes_under_patients_is_left_out(send):
    assert means_of(send(",Placebo,10 mg\n1,1,3\n2,3,5\nN,2,2\n")) == [(0, 2, 2), (10, 2, 4)]


@pytest.mark.parametrize("query", ["", "endpoint=binary"])
def test_counts_under_unknown_headers_are_offered_as_responders(send, query):
    file = sample("responders_not_offered.csv")
    (choices,) = questions_of(send(file, query))
    answer = send(file, f"{query}&{choices['cured counts the responders, out of ntreated']}")

    assert arms_of(answer) == [(0, 50, 6), (5, 48, 11), (20, 51, 19), (80, 49, 24)]


@pytest.mark.parametrize(
    ("file", "arms"),
    [
        (sample("compounds_pooled_binary.csv"), [(0, 50, 1), (5, 50, 9), (25, 50, 27), (100, 50, 48)]),
        ("k,dose,n,mean\n0,0,9,1\n1,1,9,2\n1,2,9,3\n2,1,9,4\n2,2,9,5\n", [(0, 9, 1), (1, 9, 4), (2, 9, 5)]),
    ],
    ids=["each with a placebo", "one placebo for all"],
)
def test_the_advice_on_pooled_compounds_keeps_one_with_its_placebo(send, file, arms):
    assert arms_of(send(file, advice_of(send(file), "rows_pooled"))) == arms


def test_unquoted_decimal_commas_are_offered_and_replicates_are_not(send):
    file = sample("decimal_commas.csv")
    (choices,) = questions_of(send(file))
    means = [(0, 10, 1.103), (10, 10, 1.895), (25, 10, 2.58), (50, 10, 2.652)]

    assert {label: means_of(send(file, query)) for label, query in choices.items()} == {
        "Decimal commas: response is 1.33": means
    }
    assert means_of(send(file, "decimal=comma")) == means


def test_decimal_commas_may_be_in_several_columns(send):
    file = "dose,n,mean,sd\n0,40,1,33,0,52\n10,41,-2,04,0,61\n"
    (choices,) = questions_of(send(file))
    answer = send(file, choices["Decimal commas: mean is 1.33, sd is 0.52"])

    assert arms_of(answer) == [(0, 40, 1.33, 0.52), (10, 41, -2.04, 0.61)]


def test_the_column_with_decimal_commas_is_not_guessed(send):
    file = "id,dose,response,age\n1,0,-1,5,54\n2,0,2,61\n3,10,2,5,47\n"
    (choices,) = questions_of(send(file, "decimal=comma"))

    assert means_of(send(file, choices["Decimal commas: response is -1.5"])) == [(0, 2, 0.25), (10, 1, 2.5)]


def test_one_row_a_patient_has_no_visits_to_choose_among(send):
    answer = send(sample("visit_of_response.csv"))

    assert arms_of(answer) == [(0, 7, 2), (10, 7, 3), (30, 7, 4)]
    assert warnings_of(answer) == set()


def test_baselines_among_single_rows_still_ask(send):
    file = "id,dose,visit,y\n1,0,Baseline,9\n2,0,Week 4,1\n3,10,Baseline,9\n4,10,Week 4,3\n"
    (choices,) = questions_of(send(file))

    assert means_of(send(file, choices["Week 4"])) == [(0, 1, 1), (10, 1, 3)]


@pytest.mark.parametrize("query", ["", "subject=none"])
def test_a_date_is_no_visit(send, query):
    assert warnings_of(send(sample("advice_keeps_one_patient.csv"), query)) == set()


def test_another_outcome_is_no_visit(send):
    answer = send(sample("outcome_named_time.csv"), "mean=Mood_mean")

    assert arms_of(answer) == [(0, 20, 11, 6), (25, 18, 19, 9), (25, 22, 21, 8), (50, 19, 33, 11)]
    assert warnings_of(answer) == {"dose_repeated"}
