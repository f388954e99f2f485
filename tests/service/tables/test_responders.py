"""Every file is made here, from the counts in `ARMS` or the answers in `ANSWERS`, which are counted by hand."""

from datetime import date

import pandas as pd
import pyreadstat
import pytest

from tests.support.tables import arms_of, means_of, questions_of, resaved, text, warnings_of, workbook
from tests.support.trials import reference

ARMS = [(0, 40, 0), (10, 40, 12), (50, 32, 20)]
ANSWERS = [(0, False), (0, False), (0, True), (10, True), (10, False), (10, True), (10, True)]
COUNTED, REVERSED = [(0, 3, 1), (10, 4, 3)], [(0, 3, 2), (10, 4, 1)]


def arms(header, row):
    lines = (row.format(d=d, n=n, r=r, f=n - r, p=100 * r / n, q=r / n) for d, n, r in ARMS)
    return "\n".join([header, *lines, ""])


def patients(header, yes, no, row="{d},{a}"):
    lines = (row.format(i=i, d=d, a=yes if answer else no, b=int(answer)) for i, (d, answer) in enumerate(ANSWERS, 1))
    return "\n".join([header, *lines, ""])


def counts_of(response):
    found = arms_of(response)
    assert response.json()["read"]["endpoint"] == "binary"
    assert list(response.json()["stages"][0]["arms"][0]) == ["dose", "n", "responders"]
    return found


ACROSS = "Placebo (N=40),10 mg (N=40),50 mg (N=32)"
# Each file, with its arms and its warnings.
READ = {
    "responders": (arms("dose,n,responders", "{d},{n},{r}"), ARMS, set()),
    "r": (arms("dose,r,n", "{d},{r},{n}"), ARMS, set()),
    "events": (arms("dose,events,total", "{d},{r},{n}"), ARMS, {"response_assumed"}),
    "successes": (arms("dose,successes,failures", "{d},{r},{f}"), ARMS, set()),
    "yes and no": (arms("dose,yes,no", "{d},{r},{f}"), ARMS, set()),
    "both and n": (arms("Dose,Non-responders,Responders,N", "{d},{f},{r},{n}"), ARMS, set()),
    "the others only": (arms("dose,n,non-responders", "{d},{n},{f}"), ARMS, set()),
    "long headers": (arms("Dose,Number of patients,Number of responders", "{d},{n},{r}"), ARMS, set()),
    "numbered arms": (arms("id,dose,n,responders", "A{d},{d},{n},{r}"), ARMS, set()),
    "a rate too": (arms("dose,n,responders,response rate (%)", "{d},{n},{r},{p:.1f}"), ARMS, set()),
    "a rate of others": (arms("dose,n,responders,%", "{d},{n},{r},7.5"), ARMS, {"measure_uncertain"}),
    "a baseline too": (arms("dose,n,mean age,responders", "{d},{n},5{d}.5,{r}"), ARMS, set()),
    "fraction": (arms("dose,response", "{d},{r}/{n}") + "Total,32/112\n", ARMS, {"rows_not_data"}),
    "fraction and percent": (arms("Dose,n/N (%)", "{d},{r}/{n} ({p:.1f}%)"), ARMS, set()),
    "percent and fraction": (arms("Dose,ACR20", "{d},{p:.1f}% ({r} of {n})"), ARMS, {"response_assumed"}),
    "against the rest": (arms("dose,responders/non-responders", "{d},{r}/{f}"), ARMS, set()),
    "count and percent": (arms("Dose,N,Responders n (%)", "{d},{n},{r} ({p:.1f})"), ARMS, set()),
    "n (%)": (arms("Dose,N,n (%)", "{d},{n},{r} ({p:.1f})"), ARMS, {"response_assumed"}),
    "sizes in labels": (arms("Arm,Responders", "{d} mg (N={n}),{r}"), ARMS, set()),
    "percentages": (arms("dose,n,responders (%)", "{d},{n},{p:.1f}"), ARMS, {"counts_derived"}),
    "proportions": (arms("dose,n,response rate", "{d},{n},{q}"), ARMS, {"counts_derived"}),
    "fractions across": ("Placebo,10 mg,50 mg\n0/40,12/40,20/32\n", ARMS, set()),
    "a report": (f",{ACROSS}\nResponders n (%),0,12 (30.0),20 (62.5)\n", ARMS, set()),
    "rows of counts": (",Placebo,10 mg,50 mg\nN,40,40,32\nResponders,0,12,20\n", ARMS, set()),
    "rows with percentages": (
        ",Placebo,10 mg,50 mg\nResponders,0,12,20\n%,0,30,62.5\nTotal,40,40,32\n",
        ARMS,
        {"rows_not_data"},
    ),
    "rows of yes and no": (",Placebo,10 mg,50 mg\nYes,0,12,20\nNo,40,28,12\n", ARMS, set()),
    "frequencies": (arms("dose,response,count", "{d},Yes,{r}\n{d},No,{f}"), ARMS, set()),
    "frequencies of Y": (arms("dose,response,Freq", "{d},Y,{r}\n{d},N,{f}"), ARMS, set()),
    "Y and N": (patients("dose,response", "Y", "N"), COUNTED, set()),
    "Yes and No": (patients("id,arm,responder", "Yes", "No", "S{i},{d} mg,{a}"), COUNTED, set()),
    "TRUE and FALSE": (patients("dose,headache gone", "TRUE", "FALSE"), COUNTED, {"response_assumed"}),
    "in words": (patients("dose,responder", "Responder", "Non-responder"), COUNTED, set()),
    "AVALC": (patients("USUBJID,DOSE,AVAL,AVALC", "Y", "N", "S{i},{d},,{a}"), COUNTED, set()),
    "CRIT1FL": (patients("USUBJID,DOSE,SAFFL,CRIT1FL", "Y", "N", "S{i},{d},Y,{a}"), COUNTED, set()),
    "one missing": (patients("dose,response", "Y", "N") + "0,\n", COUNTED, {"missing_responses"}),
    "answers across": ("Placebo,10 mg\nN,Y\nN,N\nY,Y\n,Y\n", COUNTED, set()),
}
SAVINGS = [
    {},
    {"separator": ";", "encoding": "cp1252", "case": str.upper},
    {"separator": "\t", "encoding": "utf-16", "case": str.lower},
]


@pytest.mark.parametrize("name", READ)
def test_responders_are_read_unasked_however_the_file_is_saved(send, name):
    file, expected, warnings = READ[name]
    for saving in SAVINGS:
        response = send(resaved(file, **saving))
        assert (counts_of(response), warnings_of(response)) == (expected, warnings)
    assert counts_of(send(file, "endpoint=binary")) == expected


UNKNOWN = patients("dose,response", "Y", "N") + "0,Unknown\n"
# Each file and query, with what some of its choices must give.
ASKED = {
    "an unknown header": (arms("dose,n,cured", "{d},{n},{r}"), "", {"cured gives each arm's responders": ARMS}),
    "response beside n": (arms("dose,n,response", "{d},{n},{r}"), "", {"response gives each arm's responders": ARMS}),
    "columns Y and N": (
        arms("dose,Y,N", "{d},{r},{f}"),
        "",
        {"Y counts the responders, and N the non-responders": ARMS},
    ),
    "two outcomes": (arms("dose,n,responders wk4,responders wk8", "{d},{n},1,{r}"), "", {"responders wk8": ARMS}),
    "two sizes": (arms("dose,n,evaluable,responders", "{d},45,{n},{r}"), "", {"evaluable": ARMS}),
    "no size": (arms("dose,rest,responders", "{d},{f},{r}"), "", {"rest counts the others": ARMS}),
    "some not assessed": (
        arms("dose,n,responders,non-responders", "{d},45,{r},{f}"),
        "",
        {"Leave them out": ARMS, "They are non-responders": [(d, 45, r) for d, _, r in ARMS]},
    ),
    "two labels": (patients("dose,outcome", "Alive", "Dead"), "", {"Alive": COUNTED, "Dead": REVERSED}),
    "codes": (patients("dose,outcome", 1, 2), "endpoint=binary", {"1": COUNTED, "2": REVERSED}),
    "a negative header": (patients("dose,non-responder", "N", "Y"), "", {"N": COUNTED}),
    "a third value": (UNKNOWN, "", {"Not assessed": COUNTED, "A non-responder": [(0, 4, 1), (10, 4, 3)]}),
    "only responders marked": (
        patients("USUBJID,DOSE,CRIT1FL", "Y", "", "S{i},{d},{a}"),
        "",
        {"Non-responders": COUNTED, "Not assessed: leave them out": [(0, 1, 1), (10, 3, 3)]},
    ),
    "plus and minus": (patients("dose,outcome", "+", "-"), "responder_value=%2B", {"Non-responders": COUNTED}),
    "a flag beside measurements": (
        patients("USUBJID,DOSE,AVAL,CHG,CRIT1FL", "Y", "N", "S{i},{d},1{i},-{i},{a}"),
        "",
        {"CRIT1FL says whether a patient responded": COUNTED},
    ),
    "frequencies under an unknown header": (
        arms("dose,response,Anzahl", "{d},ja,{r}\n{d},nein,{f}"),
        "",
        {"Anzahl counts a row's patients": ARMS},
    ),
    "frequencies of 1": (
        arms("dose,response,count", "{d},1,{r}\n{d},0,{f}"),
        "",
        {"response says whether a patient responded": ARMS},
    ),
    "fractions that may be scores": (
        "dose,response\n0,0/15\n0,0/25\n10,12/40\n50,8/12\n50,12/20\n",
        "",
        {"Responders out of patients": ARMS},
    ),
    "two visits": (arms("dose,visit,n,responders", "{d},Week 4,{n},1\n{d},Week 8,{n},{r}"), "", {"Week 8": ARMS}),
}


@pytest.mark.parametrize("name", ASKED)
def test_a_doubt_is_a_question_whose_choices_lead_to_the_counts(send, name):
    file, query, expected = ASKED[name]
    choices = questions_of(send(file, query))[0]
    assert {label: counts_of(send(file, f"{query}&{choices[label]}")) for label in expected} == expected


def test_each_of_several_labels_is_asked_about(send):
    file = text("dose,best response", [(0, "PD"), (0, "SD"), (0, "PR"), (10, "CR"), (10, "PR"), (10, "PD"), (10, "CR")])
    labels = ["A non-responder", "A non-responder", "A responder", "A responder"]
    response = send(file, "&".join(each[label] for each, label in zip(questions_of(send(file)), labels, strict=True)))
    assert counts_of(response) == COUNTED
    assert response.json()["read"]["responder_values"] == ["CR", "PR"]


PLAIN = READ["responders"][0]
REFUSED = {
    "more than n": ("dose,n,responders\n0,10,2\n10,10,11\n", "", "11 of only 10"),
    "no whole number": ("dose,n,responders\n0,10,0.2\n10,10,0.5\n", "", "no count of patients"),
    "no sizes": ("dose,responders\n0,2\n10,5\n", "", "add one, headed `n`"),
    "another denominator": ("dose,n,responders\n0,40,12 (31.6%)\n10,40,20 (50.0%)\n", "", "12 of 40 is 30.0%"),
    "a coarse percentage": ("dose,n,responders (%)\n0,300,10\n10,300,31\n", "", "any count from 29 to 31"),
    "an impossible percentage": ("dose,n,responders\n0,10,15%\n10,10,30%\n", "", "no count of 10"),
    "dates in text": ("dose,response\n0,0/40\n10,Dec-40\n50,20/32\n", "", "Excel makes one"),
    "only dates": ("dose,responders\n0,3/1/1940\n10,12/1/1940\n", "", "Excel makes one"),
    "dates in a workbook": (workbook([["dose", "n/N"], [0, date(1940, 3, 1)], [10, "13/40"]]), "", "Excel makes one"),
    "measurements": (text("dose,y", [(i % 2, i / 7) for i in range(20)]), "endpoint=binary", "turned into a yes"),
    "a value that is absent": (UNKNOWN, "responder_value=Cured", "holds `N`, `Y`, `Unknown`"),
    "a marked arm, which is no footnote": ("arm,responders\n*Low,0/40\n10 mg,12/40\n50 mg,20/32\n", "", "`*Low`"),
    "both endpoints": (PLAIN, "endpoint=normal&responders=responders", "no responders"),
    "a mean": (PLAIN, "endpoint=binary&mean=responders", "no mean"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_its_cause(send, name):
    file, query, words = REFUSED[name]
    response = send(file, query)
    assert response.status_code == 422
    assert words in response.text


def test_zeros_and_ones_stay_normal_until_the_endpoint_is_given(send):
    file = patients("dose,response", 1, 0)
    unasked = send(file)
    normal = send(file, "endpoint=normal")
    # The variance of 0, 0, 1 is 1/3, and that of 1, 0, 1, 1 is 1/4.
    assert [arms_of(unasked), arms_of(normal)] == [[(0, 3, 1 / 3, 3**-0.5), (10, 4, 0.75, 0.5)]] * 2
    assert unasked.json()["read"]["endpoint"] == "normal"
    assert (warnings_of(unasked), warnings_of(normal)) == ({"may_be_binary"}, set())
    assert counts_of(send(file, "endpoint=binary")) == COUNTED
    assert counts_of(send(file, "responders=response")) == COUNTED


@pytest.mark.parametrize("header", ["heart rate change", "response rate", "score"])
def test_a_patients_measurement_stays_the_response_beside_a_yes_or_no(send, header):
    file = patients(f"dose,{header},responder", "Y", "N", "{d},{i},{a}")
    # The means of 1 to 3, and of 4 to 7.
    assert means_of(send(file)) == [(0, 3, 2), (10, 4, 5.5)]


def test_means_beside_responders_stay_the_outcome_until_the_endpoint_is_given(send):
    file = arms("dose,n,mean,sd,responders", "{d},{n},{d}.5,2,{r}")
    assert arms_of(send(file)) == [(d, n, d + 0.5, 2) for d, n, _ in ARMS]
    assert counts_of(send(file, "endpoint=binary")) == ARMS


def test_an_adam_parameter_decides_between_aval_and_avalc(send):
    file = patients("USUBJID,DOSE,PARAMCD,AVAL,AVALC", "Y", "N", "S{i},{d},SBP,12{i},\nS{i},{d},RESP,,{a}")
    assert counts_of(send(file, questions_of(send(file))[0]["RESP (7 of 7 patients)"])) == COUNTED


def test_the_parameter_is_asked_for_where_avalc_mixes_numbers_and_answers(send):
    file = patients("USUBJID,DOSE,PARAMCD,AVAL,AVALC", "Y", "N", "S{i},{d},SBP,12{i},12{i}\nS{i},{d},RESP,,{a}")
    query = questions_of(send(file, "endpoint=binary"))[0]["RESP (7 of 7 patients)"]
    assert counts_of(send(file, f"endpoint=binary&{query}")) == COUNTED


def test_value_labels_say_which_code_is_the_response(send, tmp_path):
    frame = pd.DataFrame([(dose, 1.0 if answer else 2.0) for dose, answer in ANSWERS], columns=["dose", "response"])
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"response": {1: "Yes", 2: "No"}})
    assert counts_of(send((tmp_path / "a.sav").read_bytes(), "endpoint=binary")) == COUNTED


def test_a_workbooks_percentages_and_booleans_are_read(send):
    def as_percent(sheet):
        for cell in sheet["C"]:
            cell.number_format = "0%"

    shares = workbook([["dose", "n", "responders"], *([d, n, r / n] for d, n, r in ARMS)], change=as_percent)
    assert counts_of(send(shares)) == ARMS
    assert counts_of(send(workbook([["dose", "response"], *ANSWERS]))) == COUNTED


def test_stages_of_responders_go_to_the_final_analysis_as_they_are(send, client):
    answer = send(arms("stage,dose,responders", "2,{d},{r}/{n}\n1,{d},{f}/50")).json()
    assert [[arm["responders"] for arm in stage["arms"]] for stage in answer["stages"]] == [[40, 28, 12], [0, 12, 20]]
    stages = dict(zip(("stage1", "stage2"), answer["stages"], strict=True))
    request = stages | {"endpoint": answer["read"]["endpoint"], "model": {"name": "linear"}}
    assert client.post("/final", json=request).status_code == 200


def test_the_migraine_trial_goes_from_the_file_to_a_report(send, client):
    file = reference("migraine.csv")
    answer = send(file.read_bytes()).json()
    assert (answer["stages"], answer["warnings"]) == ([{"arms": pd.read_csv(file).to_dict("records")}], [])
    request = {"data": answer["stages"][0], "endpoint": answer["read"]["endpoint"], "model": {"name": "emax"}}
    report = client.post("/fit/report", json=request)
    assert (report.status_code, report.headers["content-type"].partition(";")[0]) == (200, "text/html")
