"""What was simulated is what runs: at full precision, `/interim` and `/final` give a simulated trial's own outcomes.

Patients, stops, rejections and withheld intervals must be the same. Other figures agree as far as a search does.
"""

import numpy as np
import pytest

from service.stats.precision import FULL
from service.stats.rules import RULES
from tests.support.experiments import experiment, numbers, run
from tests.support.trials import answer, codes

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]

DOSES = [0, 1, 3, 10, 30, 100]
REAL_RULES = [name for name, rule in RULES.items() if not (rule.needs_truth or rule.needs_decision)]
DECISION_RULES = [name for name, rule in RULES.items() if rule.needs_decision]
TEST = {"direction": "increasing"}
LISTED = {"n": 120, "doses": DOSES, "guess": {"ed50": 10}}
RANGE = {"n": 120, "dose_range": [0, 100], "guess": {"ed50": 10}}
FUTILITY = {"futility": {"predictive_power": 0.5}}
WAIT = {"patients_per_week": 6, "weeks_to_response": 5}
CANDIDATES = [
    {"name": "linear"},
    {"name": "emax", "guess": {"ed50": 10}},
    {"name": "exponential", "guess": {"delta": 50}},
]


def normal(emax=0.8):
    return {"scenarios": [{"truth": {"e0": 1, "emax": emax, "ed50": 8}, "sigma": 1}], "intervals": ["wald", "profile"]}


def binary(e0=-1.0, emax=1.5, ed50=8):
    truth = {"e0": e0, "emax": emax, "ed50": ed50}
    return {"endpoint": "binary", "scenarios": [{"truth": truth}], "intervals": ["wald", "profile"]}


def study(rule, plan, doses=DOSES, n=10, **settings):
    stage1 = {"arms": [{"dose": dose, "n": n} for dose in doses]}
    targets = [{"kind": "effect", "dose": 100}, {"kind": "ed", "fraction": 0.5}]
    return {"stage1": stage1, "plan": plan | {"rule": rule}, "test": TEST, "targets": targets} | settings


def of_trial(values, b):
    return values[..., min(b, values.shape[-1] - 1)]


def as_stage(block, b, endpoint):
    dose, n, mean = (of_trial(each, b) for each in (block.dose, block.n, block.mean))
    if endpoint == "binary":
        figures = [{"responders": round(each)} for each in n * mean]
    elif block.spreads:
        sds = np.sqrt(of_trial(block.spreads.squares, b) / np.maximum(n - 1, 1))
        figures = [{"mean": y, "sd": sd} for y, sd in zip(mean, sds, strict=True)]
    else:
        sd = np.sqrt(block.within[b] / (n.sum() - np.count_nonzero(n)))
        figures = [{"mean": y, "sd": sd} for y in mean]
    return {"arms": [{"dose": x, "n": int(k)} | each for x, k, each in zip(dose, n, figures, strict=True) if k]}


def patients_by_dose(enrolled, b):
    dose, n = of_trial(enrolled.dose, b), of_trial(enrolled.n, b)
    doses = np.unique(dose[n > 0])
    return doses.tolist(), [n[dose == each].sum() for each in doses]


def close(value):
    return pytest.approx(value, rel=1e-4, abs=1e-6, nan_ok=True)


def nan_if_null(value):
    return np.nan if value is None else value


def replay(client, body, size=4):
    """Sends each simulated trial through the routes. Returns the trials, and the routes' answers."""
    simulated = experiment(body)
    trials = run(simulated, size, FULL)[body["plan"]["rule"]]
    settings = {key: value for key, value in body.items() if key not in ("scenarios", "conduct", "mixture_draws")}
    answers = []
    for b, seed in enumerate(numbers(size).seeds().tolist()):
        stage1, *later = (as_stage(block, b, body.get("endpoint")) for block in trials.blocks)
        sent = settings | {"stage1": stage1, "seed": seed}
        interim = check_interim(client, sent, trials.interim, b)
        sent |= dict(zip(["pending_data", "stage2"][-len(later) :], later, strict=True))
        final = check_final(client, sent | {"draws": body.get("mixture_draws", 100)}, trials.final, b)
        answers.append((interim, final))
    return trials, answers


def check_interim(client, sent, interim, b):
    pending = zip(*patients_by_dose(interim.pending, b), strict=True) if interim.pending else ()
    asked = {"pending": [{"dose": dose, "n": int(n)} for dose, n in pending], "intervals": [], "targets": []}
    found = answer(client, "/interim", sent | asked)
    doses, patients = patients_by_dose(interim.allocation.enrolled, b) if interim.allocation else ([], [])
    assert [arm["n"] for arm in found["design"]["arms"]] == patients
    assert [arm["dose"] for arm in found["design"]["arms"]] == close(doses)
    found["outlook"].pop("stage2_n", None)  # the arms add up to it
    assert found["outlook"] == {
        "stop": of_trial(interim.stopped, b),
        "predictive_power": close(interim.outlook.predictive_power[b]),
        "conditional_power": close(interim.outlook.conditional_power[b]),
    }
    assert ("criterion_fell_back" in codes(found)) == of_trial(interim.fell_back, b)
    return found


def check_final(client, sent, final, b):
    found = answer(client, "/final", sent)
    test = found["test"]
    assert (test["reject"], test["pooled"]["reject"]) == (final.reject[b], final.reject_pooled[b])
    assert test["p_value"] == close(final.combination.p_values[b])
    assert (test["stages"][1]["critical_value"] is None) == of_trial(final.untestable, b)
    if final.findings:
        check_decision(found, final, b)
    if (inference := final.inference) is None:
        return found
    for row, target in enumerate(found["targets"], len(inference.estimands.parameters)):
        assert nan_if_null(target["estimate"]) == close(inference.estimates[row, b])
        for method, limits in inference.limits.items():
            ends = [nan_if_null(target["intervals"][method][side]) for side in ("lower", "upper")]
            # An interval's own draws are fitted fast, to 1e-4 standard errors, of which it spans four.
            error = 2.5e-5 * np.nan_to_num(np.ptp(ends))
            assert ends == pytest.approx(limits.ends[:, row, b], rel=1e-4, abs=error, nan_ok=True)
    return found


def check_decision(found, final, b):
    findings = final.findings
    decision = found["decision"]
    assert (decision["verdict"] == "go", decision["verdict"] == "consider") == (final.go[b], final.consider[b])
    assert decision["dose"] == [*findings.decision.doses, None][findings.chosen[b]]
    assert [each["reaches"] for each in decision["doses"]] == close(findings.reaches[:, b])
    claimed = [row["dose"] for row in found["comparisons"] if row["claim"]]
    assert claimed == final.claims.doses[final.claims.claimed[:, b]].tolist()


def deciding(rule, plan, endpoint, **settings):
    effect = 0.2 if endpoint.get("endpoint") == "binary" else 0.4
    decision = {"decision": {"effect": effect}, "test": TEST | {"claims": True}, "intervals": []}
    return study(rule, {"n": 120, "doses": DOSES} | plan, doses=[0, 3, 30, 100], **endpoint | decision | settings)


@pytest.mark.parametrize("rule", [*DECISION_RULES, "fixed"])
@pytest.mark.parametrize("endpoint", [normal(), binary()], ids=["normal", "binary"])
def test_with_a_decision_and_claims(client, rule, endpoint):
    plan = {"block": 12, "futility": {"probability": 0.6}, "resize": {"power": 0.8, "min": 60, "max": 200}}
    replay(client, deciding(rule, plan, endpoint, conduct=WAIT | {"dropout": 0.1, "drift": 0.2}), size=3)


def test_with_a_decision_beside_a_fitted_curve_and_a_variance_by_arm(client):
    replay(client, deciding("decision", {}, normal(), model={"name": "emax"}, variance="by_arm"), size=3)


@pytest.mark.parametrize("rule", REAL_RULES)
@pytest.mark.parametrize("plan", [LISTED, RANGE], ids=["list", "range"])
@pytest.mark.parametrize("endpoint", [normal(), binary()], ids=["normal", "binary"])
def test_under_every_rule_and_endpoint(client, rule, plan, endpoint):
    replay(client, study(rule, plan, **endpoint), size=3)


@pytest.mark.parametrize("rule", REAL_RULES)
@pytest.mark.parametrize("endpoint", [normal(0.4), binary(emax=0.8)], ids=["normal", "binary"])
def test_with_pending_patients_dropout_and_futility(client, rule, endpoint):
    plan = LISTED | FUTILITY | {"include_stage1": True}
    trials, _ = replay(client, study(rule, plan, **endpoint, conduct=WAIT | {"dropout": 0.2}), size=6)
    assert 0 < trials.stopped.sum() < 6
    assert np.ptp(trials.blocks[0].n, axis=1).any()


@pytest.mark.parametrize("rule", REAL_RULES)
def test_where_pilots_are_flat(client, rule):
    """At a rate of 5%, a pilot of 30 has no responder about one time in five."""
    trials, _ = replay(client, study(rule, LISTED, n=5, **binary(e0=-2.944, emax=0)), size=10)
    assert 0 < np.count_nonzero(trials.blocks[0].mean.sum(axis=0) == 0) < 10


def test_a_flat_pilot_leaves_the_guess_standing():
    """The D-optimal design for Emax with ED50 10 on 0 to 100 has its middle dose at 8.3, to which 10 is nearest."""
    trials = run(experiment(study("local", LISTED, n=5, **binary(e0=-20, emax=0))), 3)["local"]
    assert patients_by_dose(trials.interim.allocation.enrolled, 2) == ([0, 10, 100], [40, 40, 40])


@pytest.mark.parametrize("rule", REAL_RULES)
def test_where_pilots_are_separated(client, rule):
    _, answers = replay(client, study(rule, LISTED, doses=[0, 3, 30, 100], n=4, **binary(e0=-3, emax=7, ed50=2)))
    assert any("fit_penalised" in codes(interim) for interim, _ in answers)


def test_where_no_trial_has_a_responder_and_intervals_are_withheld(client):
    trials, _ = replay(client, study("local", LISTED, **binary(e0=-20, emax=0)), size=2)
    assert np.isnan(trials.final.inference.limits["wald"].ends).all()


def test_where_the_pending_patients_fill_stage_2(client):
    trials, _ = replay(client, study("local", LISTED | FUTILITY, **normal(), conduct=WAIT | {"weeks_to_response": 20}))
    assert trials.interim.allocation is None


def test_with_a_target_criterion_that_falls_back(client):
    plan = LISTED | {"criterion": {"kind": "td", "effect": 0.7}, "include_stage1": True}
    trials, _ = replay(client, study("local", plan, **normal()), size=6)
    assert 0 < trials.interim.fell_back.sum() < 6


@pytest.mark.parametrize("rule", ["local", "posterior"])
def test_with_the_mixture_interval(client, rule):
    replay(client, study(rule, RANGE, **normal() | {"intervals": ["mixture"]}, mixture_draws=200))


@pytest.mark.parametrize("rule", ["fixed", "local", "posterior"])
@pytest.mark.parametrize("endpoint", [normal(), binary()], ids=["normal", "binary"])
def test_with_candidates_the_bootstrap_and_doses_that_the_pilot_lacked(client, rule, endpoint):
    scenario = endpoint["scenarios"][0] | {"curve": {"name": "emax"}}
    settings = endpoint | {"scenarios": [scenario], "candidates": CANDIDATES, "intervals": ["bootstrap"]}
    plan = {"n": 120, "doses": DOSES} | FUTILITY
    replay(client, study(rule, plan, doses=[0, 3, 30, 100], **settings, bootstrap_draws=200), size=3)


@pytest.mark.parametrize("plan", [LISTED, RANGE], ids=["list", "range"])
@pytest.mark.parametrize(
    "adjusted",
    [{"stage_effect": True}, {"variance": "by_arm"}, {"stage_effect": True, "variance": "by_arm"}],
    ids=["stage_effect", "by_arm", "both"],
)
def test_with_a_stage_effect_or_a_variance_by_arm(client, plan, adjusted):
    conduct = WAIT | {"dropout": 0.1, "drift": 0.5}
    replay(client, study("local", plan | FUTILITY, **normal(), **adjusted, conduct=conduct))


def test_a_trial_of_one_stage_ends_as_fit_does(client):
    body = study("fixed", LISTED | {"n": 0}, **normal(), variance="by_arm")
    trials = run(experiment(body), 4, FULL)["fixed"]
    for b in range(4):
        sent = {key: body[key] for key in ("test", "targets", "variance")}
        found = answer(client, "/fit", sent | {"data": as_stage(trials.blocks[0], b, "normal")})
        assert found["test"]["reject"] == trials.final.reject[b]
        assert found["test"]["p_value"] == close(trials.final.pooled_test.p_values[b])
        assert found["targets"][0]["estimate"] == close(trials.final.inference.estimates[3, b])
