"""Power and sample size."""

import numpy as np
import pytest
from scipy import special, stats

from tests.support.trials import answer, codes, emax_gradient, refusal, simulate_here

DOSES, RISING = [0, 1, 2, 4, 6, 8], {"direction": "increasing"}
THREE = [
    {"name": "linear"},
    {"name": "emax", "guess": {"ed50": 1.5}},
    {"name": "sigmoid_emax", "guess": {"ed50": 3.5, "hill": 3}},
]
TRIAL = {"candidates": THREE, "test": RISING, "doses": DOSES, "effect": 1, "sigma": 4.5**0.5}
BINARY = TRIAL | {"endpoint": "binary", "sigma": None, "placebo": 0.15, "effect": 0.25}


def size(client, trial=TRIAL, **more):
    return answer(client, "/size", trial | more)


def test_the_power_and_the_size_are_dosefindings(client):
    """By DoseFinding 1.0-3's `powMCT` and `sampSizeMCT`."""
    assert size(client, n=252)["power"]["by_candidate"] == pytest.approx([0.72140564, 0.69436542, 0.84301327], abs=1e-3)
    found = size(client, wanted={"power": 0.8})
    assert (found["n"], {arm["n"] for arm in found["arms"]}) == (288, {48})
    assert size(client, wanted={"power": 0.8}) == found


@pytest.mark.parametrize(("n", "direction"), [(6, "increasing"), (120, "decreasing")])
def test_two_arms_have_the_power_of_students_t(client, n, direction):
    found = size(client, doses=[0, 8], ratios=[1, 2], n=n, test={"direction": direction})["power"]["by_candidate"]
    expected = stats.nct.sf(stats.t.isf(0.025, n - 2), n - 2, np.sqrt(2 * n / 9 / 4.5))
    assert found == pytest.approx([expected] * 3, abs=2e-4)


@pytest.mark.parametrize("trial", [TRIAL, BINARY])
@pytest.mark.parametrize(
    ("ratios", "step"), [([2, 1, 1, 1, 1, 2], 8), ([1.5, 1, 1, 1, 1, 1], 13), ([5**0.5, 1, 1, 1, 1, 1], 1)]
)
@pytest.mark.parametrize("of", ["mean", "least"])
def test_the_size_is_the_least_that_keeps_the_ratios(client, trial, ratios, step, of):
    trial = trial | {"ratios": ratios, "dropout": 0.1}
    found = size(client, trial, wanted={"power": 0.9, "of": of})
    assert found["n"] % step == 0
    assert size(client, trial, n=found["n"] - step)["power"][of] < 0.9 <= found["power"][of]


def test_dropout_costs_what_it_takes_away(client):
    assert size(client, n=300, dropout=0.2)["power"] == size(client, n=240)["power"]


@pytest.mark.parametrize("trial", [TRIAL, BINARY])
def test_a_simulated_fixed_design_has_that_power(client, trial):
    found = size(client, trial, n=240, ratios=[2, 1, 1, 1, 1, 2], dropout=0.1)
    halves = [arm | {"n": arm["n"] // 2} for arm in found["arms"]]
    scenarios = [
        {"curve": each["curve"], "truth": each["truth"], "sigma": trial["sigma"]} for each in found["candidates"]
    ]
    study = {
        "model": None,
        "candidates": THREE,
        "test": RISING,
        "endpoint": trial.get("endpoint"),
        "conduct": {"dropout": 0.1},
    }
    simulated = simulate_here(
        **study,
        stage1={"arms": halves},
        plan={"n": 120, "doses": DOSES},
        rules=[],
        scenarios=scenarios,
        replicates=8000,
    )
    for scenario, power in zip(simulated["scenarios"], found["power"]["by_candidate"], strict=True):
        figure = scenario["rules"]["fixed"]["reject_pooled"]
        assert scenario["largest_effect"] == pytest.approx(trial["effect"])
        assert figure["value"] == pytest.approx(power, abs=3 * figure["se"])


def test_the_size_for_a_precision_is_that_of_the_information_matrix(client):
    wanted = {"target": {"kind": "effect", "dose": 4}, "half_width": 0.5}
    found = size(client, candidates=None, test=None, guess={"ed50": 1.5}, wanted=wanted)
    gradients, c = emax_gradient(DOSES, 0, 9.5 / 8, 1.5), np.diff(emax_gradient([0, 4], 0, 9.5 / 8, 1.5), axis=0)[0]
    each = np.arange(2, 500)
    widths = stats.t.isf(0.025, 6 * each - 3) * np.sqrt(4.5 * c @ np.linalg.solve(gradients.T @ gradients, c) / each)
    assert (found["n"], found["power"]) == (6 * each[widths <= 0.5][0], None)
    assert found["half_width"]["mean"] == pytest.approx(widths[widths <= 0.5][0])
    assert "curve_assumed_known" in codes(size(client, wanted=wanted))


def test_a_design_gives_the_standard_errors_that_its_guess_allows(client):
    body = {"plan": {"n": 90, "dose_range": [0, 150]}, "sigma": 0.1, "guess": {"ed50": 25}}
    gradients = emax_gradient([0, 18.75, 150])
    expected = 0.1 * np.sqrt(np.diag(np.linalg.inv(30 * gradients.T @ gradients)))
    whole = answer(client, "/design", body | {"guess": {"ed50": 25, "emax": 0.467}})["standard_errors"]
    assert list(whole.values()) == pytest.approx(expected)
    assert answer(client, "/design", body)["standard_errors"] == pytest.approx(whole | {"ed50": None})
    binary = {
        "endpoint": "binary",
        "model": {"name": "linear"},
        "guess": {"e0": 0, "slope": 1},
        "plan": {"n": 100, "doses": [0, 1]},
    }
    variance = 1 / 12.5 + 1 / (50 * special.expit(1) * special.expit(-1))
    assert answer(client, "/design", binary)["standard_errors"]["slope"] == pytest.approx(variance**0.5)


def test_the_report_opens_with_the_size_and_has_its_plot(client):
    page = client.post("/size/report", json=TRIAL | {"wanted": {"power": 0.8}}).text
    assert "With 288 patients, the power is 80." in page
    assert "Patients enrolled" in client.post("/size/plot?panel=size", json=BINARY | {"n": 100}).text


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"effect": 0.001}, "/wanted", "200,000 patients gives a power of"),
        ({"effect": 0}, "/effect", "no size"),
        ({"test": {"direction": "increasing", "claims": True}}, "/test/claims", "`/simulate`"),
        ({"effect": -1}, "/effect", "a fall"),
        ({"n": 100}, "/wanted", "either"),
        ({"wanted": {"power": 1}}, "/wanted/power", "less than 1"),
        ({"wanted": {"target": {"kind": "td", "effect": 2}, "half_width": 1}}, "/wanted/target", "does not reach"),
        ({"test": None}, "/test", "direction"),
        ({"sigma": None}, "/sigma", "SD"),
        ({"ratios": [1, 2]}, "/ratios", "6 doses"),
        ({"doses": [0, 1, 1]}, "/doses", "repeated"),
        (BINARY | {"placebo": 0.9}, "/effect", "1.15"),
        (BINARY | {"placebo": None}, "/placebo", "0.1 for 10%"),
        ({"candidates": [{"name": "emax", "guess": {"ed50": 1}, "fixed": {"emax": 5}}]}, "/candidates/0", "fixed"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused_with_the_reason(client, change, pointer, words):
    error = refusal(client, "/size", TRIAL | {"wanted": {"power": 0.8}} | change)
    assert error["pointer"] == pointer
    assert words in error["detail"]


STANDARD = {"candidates": "standard", "doses": [0, 1, 2, 4, 6, 8], "effect": 2, "sigma": 2.12}


def test_ratios_given_as_percentages_do_not_round_the_size_up_to_a_hundred(client):
    trial = STANDARD | {"test": {"direction": "increasing"}, "ratios": [25, 12, 12, 12, 14, 25]}
    n = answer(client, "/size", trial | {"wanted": {"power": 0.8}})["n"]
    fewer, enough = (answer(client, "/size", trial | {"n": each})["power"]["mean"] for each in (n - 1, n))
    assert fewer < 0.8 <= enough


def test_a_target_that_the_shape_fixes_does_not_shrink_the_size(client):
    wanted = {"wanted": {"target": {"kind": "ed", "fraction": 0.5}, "half_width": 1}}
    line, emax = {"name": "linear"}, {"name": "emax", "guess": {"ed50": 1.5}}
    sizes = [answer(client, "/size", STANDARD | wanted | {"candidates": each})["n"] for each in ([emax], [line, emax])]
    assert sizes[0] == sizes[1]
    response = client.post("/size", json=STANDARD | wanted | {"candidates": [line]})
    assert response.json()["errors"][0]["pointer"] == "/wanted/target"


def test_the_standard_set_has_no_size_of_effect_to_give_a_doses_error_from(client):
    plan = {"n": 200, "doses": STANDARD["doses"], "criterion": {"kind": "ed", "fraction": 0.5}}
    errors = answer(client, "/design", {"candidates": "standard", "sigma": 2, "plan": plan})["target_standard_errors"]
    assert not any(errors.values())
