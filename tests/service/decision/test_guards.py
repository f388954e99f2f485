"""What is refused, what is warned of, and what odd requests get."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from scipy import stats

from service.stats.stopping import StopSignal, TooLongError, stopped_by
from service.validation.product import ask
from tests.support.trials import answer, arms, codes, emax, patients, reference, refusal, responders, rows

DOSES = [0, 2, 8, 32]
MEANS = [0.1, 0.25, 0.62, 0.7]
DATA = arms(DOSES, MEANS, n=25, sd=1)
DECISION = {"decision": {"effect": 0.4}}
NORMAL = DECISION | {"data": DATA}
BINARY = {"endpoint": "binary", "data": responders(DOSES, [8, 9, 15, 19], n=40), "decision": {"effect": 0.2}}
FINAL = DECISION | {"stage1": DATA, "stage2": arms([0, 8], [0, 0.6], n=30, sd=1)}
INTERIM = DECISION | {"stage1": DATA, "plan": {"n": 60, "doses": DOSES}}
CLAIMS = {"test": {"direction": "increasing", "claims": True, "stage1_weight": 0.5}}
ESTIMATES = {"doses": DOSES, "values": MEANS, "covariance": (np.eye(4) / 25).tolist()}
DIFFERENCES = {"doses": [2, 8], "values": [0.2, 0.5], "covariance": [[0.08, 0.04], [0.04, 0.08]], "over_placebo": True}
OWN_WARNINGS = {"prior_conflict", "top_dose_unseen", "dose_not_claimable", "lack_of_fit", "posterior_rough"}


def route_of(body):
    if "data" in body:
        return "/fit"
    return "/final" if "stage2" in body else "/interim"


def decision(**fields):
    return {"decision": {"effect": 0.4} | fields}


def placebo(**fields):
    return {"bayes": {"placebo": fields}}


REFUSED = [
    (NORMAL | decision(effect=0), "/decision/effect", "Give the least"),
    (NORMAL | decision(hoped=-0.6), "/decision/hoped", "same sign"),
    (NORMAL | decision(hoped=0.2), "/decision/hoped", "Swap"),
    (NORMAL | decision(go=0.2), "/decision/stop", "raise `go`"),
    (NORMAL | decision(effect=-0.4) | CLAIMS, "/decision/effect", "`test.direction`"),
    (NORMAL | decision(dose={"kind": "ed"}), "/decision/dose/fraction", "such as 0.8"),
    (NORMAL | decision(dose={"kind": "td", "fraction": 0.8}), "/decision/dose/fraction", "Remove it"),
    (NORMAL | decision(doses=[2, 0]), "/decision/doses/1", "active doses only"),
    (NORMAL | decision(doses=[64]), "/decision/doses/0", "Give doses up to"),
    (NORMAL | decision(phase3={"n": 100}) | {"data": {"estimates": ESTIMATES}}, "/decision/phase3", "Give the `n`"),
    (BINARY | decision(effect=20), "/decision/effect", "Give 0.2"),
    (BINARY | decision(hoped=50), "/decision/hoped", "Give 0.2"),
    (NORMAL | {"bayes": {"steep": 0.7, "umbrella": 0.4}}, "/bayes/steep", "Lower them"),
    (NORMAL | {"bayes": {"ed50": 1e6}}, "/bayes/ed50", "Check its unit"),
    (NORMAL | {"bayes": {"effect": {"mean": 0.5, "sd": 1e-9}}}, "/bayes/effect/sd", "1e-06 or more"),
    (NORMAL | placebo(mean=0, sd=1e-9), "/bayes/placebo", "1e-06 or more"),
    (NORMAL | placebo(mean=1e30, sd=1), "/bayes/placebo", "Check the unit"),
    (BINARY | placebo(mean=-1, sd=1e-30), "/bayes/placebo", "2e-06 or more"),
    (BINARY | placebo(mean=20, sd=1), "/bayes/placebo", "log odds"),
    (BINARY | {"bayes": {"effect": {"mean": -15, "sd": 1}}}, "/bayes/effect/mean", "log odds"),
    (NORMAL | placebo(mean=0), "/bayes/placebo/sd", "Add it"),
    (NORMAL | placebo(), "/bayes/placebo", "only one of them"),
    (NORMAL | placebo(mean=0, sd=1, tau=1), "/bayes/placebo/tau", "Remove it"),
    (NORMAL | placebo(mixture=[{"weight": 0.5, "mean": 0, "sd": 1}]), "/bayes/placebo/mixture", "sum to 1"),
    (NORMAL | placebo(trials=[{"n": 9, "mean": 0}]), "/bayes/placebo/trials/0/sd", "Give the arm's"),
    (NORMAL | placebo(trials=[{"n": 10**400, "mean": 0, "sd": 1}]), "/bayes/placebo/trials/0/n", "10"),
    (NORMAL | placebo(trials=[{"n": 9, "mean": 1e30, "sd": 1}]), "/bayes/placebo/trials/0/sd", "Check the units"),
    (
        BINARY | placebo(trials=[{"n": 90, "responders": 20}]) | {"data": responders(range(100), [2] * 100, n=9)},
        "/bayes/placebo",
        "List fewer",
    ),
    (NORMAL | placebo(trials=[{"n": 9, "responders": 2}]), "/bayes/placebo/trials/0", '"endpoint": "binary"'),
    (BINARY | placebo(trials=[{"n": 9, "mean": 0, "sd": 1}]), "/bayes/placebo/trials/0", "`responders`"),
    (BINARY | placebo(trials=[{"n": 9, "responders": 10}]), "/bayes/placebo/trials/0/responders", "up to `n`"),
    (NORMAL | placebo(mean=0, sd=1) | {"data": {"estimates": ESTIMATES}}, "/data/estimates/n", "robust` to 0"),
    (NORMAL | placebo(mean=0, sd=1) | {"data": {"estimates": DIFFERENCES}}, "/bayes/placebo", "Remove this"),
    (NORMAL | {"data": arms(DOSES[1:], MEANS[1:])}, "/data", "`bayes.placebo`"),
    (NORMAL | {"data": arms(DOSES, MEANS, n=1, sd=None)}, "/data", "a known `sigma`"),
    (NORMAL | {"data": arms(range(101), np.zeros(101))}, "/data", "List fewer"),
    (CLAIMS | {"data": arms([1, 2, 8, 32], MEANS)}, "/test/claims", "Add one"),
    (CLAIMS | {"data": arms(range(12), np.zeros(12))}, "/test/claims", "Use fewer"),
    (
        INTERIM | {"stage1": {"estimates": ESTIMATES | {"n": [25] * 4}}, "plan": {"n": 60, "doses": [0, 8, 64]}},
        "/bayes/effect",
        "Give its `mean`",
    ),
    (INTERIM | {"dropped": [0]}, "/dropped/0", "Remove it"),
    (FINAL | {"dropped": [8, 9]}, "/dropped/1", "Check it"),
    (FINAL | {"dropped": [2, 8, 32]}, "/dropped", "Keep one open"),
    (FINAL | {"stage1": arms([0], [0]), "stage2": arms([2, 8], [1, 1])}, "/stage_effect", "to false"),
    (FINAL | {"stage1": arms([2, 8], [1, 1]), "stage2": arms([0], [0])}, "/stage_effect", "to false"),
    (FINAL | {"stage2": arms([4, 16], [1, 1]), "variance": "by_arm"}, "/stage_effect", "to false"),
]


@pytest.mark.parametrize(("body", "pointer", "cure"), REFUSED, ids=[each[1] for each in REFUSED])
def test_a_refusal_names_its_field_and_a_cure(client, body, pointer, cure):
    error = refusal(client, route_of(body), body)
    assert error["pointer"] == pointer
    assert cure in error["detail"]
    if pointer == "/stage_effect":
        assert answer(client, "/final", body | {"stage_effect": False})["decision"]["probability"] is not None


def own_warnings(client, body):
    return OWN_WARNINGS.intersection(codes(answer(client, route_of(body), body)))


# Placebo's mean is 0.1, with a standard error of 0.2. So a prior with an SD of 0.15 predicts it with one of 0.25.
EDGE = 0.25 * stats.norm.isf(0.025)
WIDER_PLAN = {"plan": {"n": 60, "doses": [*DOSES, 64]}}
WARNED = {
    "an ordinary trial": (NORMAL | CLAIMS, None),
    "an ordinary interim": (INTERIM | CLAIMS, None),
    "two ordinary stages": (FINAL | CLAIMS, None),
    "placebo just inside its prediction": (NORMAL | placebo(mean=0.11 - EDGE, sd=0.15), None),
    "placebo just above it": (NORMAL | placebo(mean=0.09 - EDGE, sd=0.15), "prior_conflict"),
    "placebo just below it": (NORMAL | placebo(mean=0.11 + EDGE, sd=0.15), "prior_conflict"),
    "a rate like history's": (BINARY | placebo(mean=-1.4, sd=0.2), None),
    "a rate above history's": (BINARY | placebo(mean=-3, sd=0.2), "prior_conflict"),
    "a rate below history's": (BINARY | placebo(mean=0, sd=0.2), "prior_conflict"),
    "a top dose not yet given": (INTERIM | WIDER_PLAN, "top_dose_unseen"),
    "the same with a prior": (INTERIM | WIDER_PLAN | {"bayes": {"effect": {"mean": 0, "sd": 1}}}, None),
    "a top dose never given": (FINAL | WIDER_PLAN, "top_dose_unseen"),
    "a chosen dose out of stage 2": (FINAL | CLAIMS | {"stage2": arms([0, 32], [0, 0.8], sd=1)}, "dose_not_claimable"),
    "the same with no claims": (FINAL | {"stage2": arms([0, 32], [0, 0.8], sd=1)}, None),
    "a zigzag": (NORMAL | {"data": arms(DOSES, [0, 1.5, -0.5, 1.5], n=25, sd=1)}, "lack_of_fit"),
    "a zigzag of rates": (BINARY | {"data": responders(DOSES, [8, 30, 4, 30], n=40)}, "lack_of_fit"),
    "precise data": (NORMAL | {"data": arms(DOSES, emax(DOSES, 0, 1, 5), n=25, sd=0.001)}, None),
    "data with no noise": (NORMAL | {"data": arms(DOSES, emax(DOSES, 0, 1, 5), n=25, sd=1e-8)}, "posterior_rough"),
}


@pytest.mark.parametrize("name", WARNED)
def test_a_warning_fires_only_when_it_should(client, name):
    body, code = WARNED[name]
    assert own_warnings(client, body) == {code} - {None}


def test_published_trials_are_seldom_warned_of(client):
    """One has arms that are far from any curve."""
    trials = defaultdict(list)
    for row in rows(reference("published_trials.csv")):
        trials[row.pop("trial")].append({name: float(value) for name, value in row.items()})
    warned = Counter()
    for each in trials.values():
        warned.update(own_warnings(client, {"data": {"arms": each}, "bayes": {}}))
    assert (len(trials), warned) == (72, {"lack_of_fit": 1})


ODD = {
    "one patient an arm": NORMAL | {"data": arms(DOSES, MEANS, n=1, sd=None), "sigma": 1},
    "one binary patient an arm": BINARY | {"data": responders(DOSES, [0, 0, 1, 1], n=1)},
    "one degree of freedom": NORMAL | {"data": patients([0, 0, 2, 8], [0, 0.1, 0.5, 0.6])},
    "a hundred doses": NORMAL | {"data": arms(range(100), emax(range(100), 0, 1, 20), sd=1)},
    "everyone responds": BINARY | {"data": responders(DOSES, [40] * 4, n=40)},
    "rates that separate": BINARY | {"data": responders(DOSES, [0, 0, 40_000, 40_000], n=40_000)},
    "only umbrellas": NORMAL | {"bayes": {"steep": 0, "umbrella": 1}},
    "the widest priors": NORMAL | {"bayes": {"effect": {"mean": 0, "sd": 1e30}, "placebo": {"mean": 0, "sd": 1e30}}},
    "the least tau": NORMAL | placebo(trials=[{"n": 90, "mean": y, "sd": 1} for y in (0, 0.3)], tau=1e-30),
    "the largest tau": NORMAL | placebo(trials=[{"n": 90, "mean": y, "sd": 1} for y in (0, 0.3)], tau=1e30),
    "trials far apart": NORMAL | placebo(trials=[{"n": 900, "mean": y, "sd": 1} for y in (-500, 500)]),
    "binary trials far apart": BINARY | placebo(trials=[{"n": 90, "responders": r} for r in (0, 90)], tau=1e-6),
    "the most extreme rate": BINARY | placebo(mean=-10, sd=0.1, robust=0),
    "a huge effect": NORMAL | decision(effect=1e30, phase3={"n": 4}),
    "nulls": NORMAL | decision(hoped=None, dose=None, doses=None, phase3=None) | {"bayes": {"placebo": None}},
}


@pytest.mark.parametrize("name", ODD)
def test_an_odd_request_gets_a_coherent_answer(client, name):
    found = answer(client, "/fit", ODD[name])
    chances = found["decision"]
    assert sum(row["is_right"] for row in chances["doses"]) == pytest.approx(chances["probability"], abs=1e-9)
    assert all(row["is_right"] - 1e-9 <= row["reaches"] <= chances["probability"] + 1e-9 for row in chances["doses"])
    assert all(row["effect"]["lower"] <= row["effect"]["upper"] for row in found["bayes"]["doses"])


def test_a_costly_posterior_is_foreseen(kernels):
    mixture = [{"weight": 1 / 8, "mean": -index / 4, "sd": 0.3} for index in range(8)]
    with stopped_by(StopSignal(), most_seconds=1):
        ask("/fit", BINARY)
        with pytest.raises(TooLongError):
            ask("/fit", BINARY | placebo(mixture=mixture) | {"targets": [{"kind": "ed", "fraction": 0.5}] * 20})
