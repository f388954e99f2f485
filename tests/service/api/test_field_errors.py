"""On the real requests, an error gives the advice for its own field and no other's."""

import json
import math

import pytest

SIZE = {"doses": [0, 1, 2], "effect": 1, "sigma": 1, "wanted": {"power": 0.8}}
PATIENTS = [{"dose": 0, "response": 1}, {"dose": 1, "response": 2}]
FIT = {"data": {"patients": PATIENTS}}
NUMBER = "This must be a number, with a point for decimals."
FINITE = "This must be a finite number, not NaN or infinity."
LEAVE_OUT = " If a patient's value is missing, leave that patient out."
PROPORTION = " It is a proportion, not a percentage: 0.05 stands for 5%."
PAIR = "Give [lower, upper], as two numbers."


def with_patient(**fields):
    return {"data": {"patients": [*PATIENTS, fields]}}


@pytest.mark.parametrize(
    ("route", "body", "pointer", "detail"),
    [
        ("/size", SIZE | {"wanted": {"power": "0,8"}}, "/wanted/power", NUMBER),
        ("/size", SIZE | {"level": None}, "/level", NUMBER),
        ("/size", SIZE | {"doses": [0, "ten"]}, "/doses/1", NUMBER),
        ("/size", SIZE | {"effect": math.nan}, "/effect", FINITE),
        ("/size", SIZE | {"wanted": {"power": 80}}, "/wanted/power", "This must be less than 1." + PROPORTION),
        ("/size", SIZE | {"dropout": 10}, "/dropout", "This must be at most 0.9." + PROPORTION),
        ("/size", SIZE | {"ratios": [1, 1, 1e7]}, "/ratios/2", "This must be at most 1,000,000."),
        ("/size", SIZE | {"sigma": 0}, "/sigma", "This must be greater than 0. The least that can be used is 1e-30."),
        ("/fit", with_patient(dose=1, response=None), "/data/patients/2/response", NUMBER + LEAVE_OUT),
        ("/fit", with_patient(dose=1, response=math.nan), "/data/patients/2/response", FINITE + LEAVE_OUT),
        ("/fit", with_patient(dose=1), "/data/patients/2/response", "This is required. Add it." + LEAVE_OUT),
        ("/fit", {"data": {"arms": [{"dose": 0, "n": 9, "mean": "NA"}]}}, "/data/arms/0/mean", NUMBER),
        ("/fit", FIT | {"model": {"bounds": {"ed50": [1, 2, 5]}}}, "/model/bounds/ed50", PAIR),
        (
            "/fit",
            FIT | {"candidates": [{"name": "linear", "label": ""}]},
            "/candidates/0/label",
            "This cannot be empty.",
        ),
        ("/design", {"plan": {"n": 9, "dose_range": [150]}}, "/plan/dose_range/1", PAIR),
        ("/design", {"plan": {"n": 9, "dose_range": [0, 1, 2]}}, "/plan/dose_range", PAIR),
    ],
)
def test_the_advice_is_for_the_field_at_fault(client, route, body, pointer, detail):
    response = client.post(route, content=json.dumps(body), headers={"Content-Type": "application/json"})

    assert response.json()["errors"] == [{"pointer": pointer, "detail": detail}]


def test_a_field_is_suggested_only_if_it_is_like_the_unknown_one(client):
    assert "Did you mean `dropout`?" in client.post("/size", json=SIZE | {"drop_out": 0}).json()["detail"]
    assert "Did you mean" not in client.post("/size", json=SIZE | {"sponsor": 0}).json()["detail"]
