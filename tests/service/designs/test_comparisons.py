"""Whole designs side by side, and the requirements that judge them."""

import json

import pytest

from service.analyses.simulate import Simulation, accept
from service.schemas.simulation import SimulationRequest
from service.validation.product import simulate
from tests.support.dose_choice import DOSES, INCREASING, PLAN, allocation, drugs, expectation, study
from tests.support.trials import codes, refusal

pytestmark = pytest.mark.usefixtures("kernels")

ONE_STAGE = {"stage1": {"n": 250, "sigma": 1}, "plan": {"n": 0, "doses": DOSES}}
EMAX = {"curve": {"name": "emax"}, "truth": {"e0": 0, "emax": 0.8, "ed50": 6}, "sigma": 1}
SHARED_FIGURES = ("decision", "reject", "patients", "weeks", "stopped", "bayes", "stage2_doses", "curve_error")


def leaves(found, path=""):
    if isinstance(found, list):
        found = dict(enumerate(found))
    if not isinstance(found, dict):
        return {} if found is None else {path: found}
    return {name: leaf for key, each in found.items() for name, leaf in leaves(each, f"{path}/{key}").items()}


def outcomes(found):
    return leaves({name: found.get(name) for name in SHARED_FIGURES})


def first_scenario(request):
    return simulate(request)["scenarios"][0]["designs"]


@pytest.mark.parametrize("endpoint", ["normal", "binary"])
def test_each_design_is_the_same_request_run_alone(endpoint):
    designs = [
        ONE_STAGE | {"stage1": {"n": 250} | expectation(endpoint)},
        {},
        {"plan": {"n": 100, "doses": [0, 4, 16, 64], "rule": "select"}, "bayes": {"ed50": 3}},
        {"plan": PLAN | {"resize": {"power": 0.9, "max": 300}}, "conduct": {"patients_per_week": 4}},
        {"plan": PLAN | {"rule": "posterior"}, "model": {"name": "emax"}, "stage_effect": False},
    ]
    shared = {"test": INCREASING, "replicates": 30, "scenarios": [drugs(endpoint, inactive=0.3)]}
    result = simulate(study(endpoint, designs=designs, **shared))

    for index, design in enumerate(designs):
        alone = simulate(study(endpoint, **shared | design))
        for together, apart in zip(result["scenarios"], alone["scenarios"], strict=True):
            expected = outcomes(apart["rules"][result["designs"][index]["rule"]])
            assert outcomes(together["designs"][index]) == pytest.approx(expected, rel=1e-6, abs=1e-9)
            assert together["rules"] == {}


def test_sizes_keep_the_proportions_and_pilot_shares_move_the_interim():
    designs = [{"label": "A", "sizes": [250, 500]}, {"sizes": [200, 400], "pilot_shares": [0.25, 0.5]}]
    result = simulate(study(designs=designs, test=INCREASING, conduct={"dropout": 0.2}, replicates=2))
    found = result["scenarios"][0]["designs"]
    sizes = [(250, 96), (500, 192), (200, 50), (400, 100), (200, 100), (400, 200)]

    assert [(each["n"], each["n1"]) for each in result["designs"]] == sizes
    assert [each["label"] for each in found] == ["A"] * 2 + ["Design 2"] * 4
    assert found[1]["stage1"] == allocation([0, 2, 8, 64], [72, 24, 48, 48])
    assert [each["stage1_weight"] for each in found] == pytest.approx([n1 / n for n, n1 in sizes])


def test_the_limits_of_resize_scale_with_the_size():
    plan = PLAN | {"resize": {"power": 0.9, "min": 200, "max": 200}}
    found = first_scenario(study(plan=plan, test=INCREASING, designs=[{"sizes": [250, 500]}], replicates=2))

    assert [each["patients"]["value"] for each in found] == [296, 592]


def test_a_field_of_a_design_replaces_the_requests_whole():
    plan = PLAN | {"rule": "select", "futility": {"probability": 0.5}}
    result = simulate(study(plan=plan, designs=[{}, {"plan": PLAN}]))
    inherited, replaced = result["scenarios"][0]["designs"]

    assert [each["rule"] for each in result["designs"]] == ["select", "decision"]
    assert replaced["stopped"]["value"] == 0 < inherited["stopped"]["value"]


def test_defaults_follow_each_design_in_a_stored_job_and_in_its_echo():
    request = study(scenarios=[EMAX], replicates=20, designs=[{}, {"decision": {"effect": 0.4}}, {"bayes": {}}])
    del request["decision"], request["seed"]
    result = simulate(request)
    usual, deciding, bayesian = result["scenarios"][0]["designs"]

    assert [each["rule"] for each in result["designs"]] == ["local", "decision", "local"]
    assert [each["curve_error"] is None for each in (usual, deciding, bayesian)] == [False, True, True]
    assert [each.get("decision") is None for each in (usual, deciding, bayesian)] == [True, False, True]
    again = simulate(result["request"])
    assert (again["scenarios"], again["request"]) == (result["scenarios"], result["request"])


def test_differences_are_paired_with_the_first_design():
    first, same, blocked = first_scenario(study(designs=[{}, {}, {"plan": PLAN | {"block": 24}}], replicates=1000))
    right = [each["decision"]["right_dose"] for each in (first, blocked)]
    difference = blocked["differences"]["right_dose"]

    assert same["differences"]["right_dose"] == {"value": 0, "se": 0}
    assert difference["value"] == pytest.approx(right[1]["value"] - right[0]["value"])
    assert 0 < difference["se"] < right[0]["se"]


@pytest.mark.parametrize(
    "scenario", [drugs(), EMAX | {"effect": 0.5}, {"truth": EMAX["truth"], "effect": 0.5, "sigma": 1}]
)
def test_designs_with_other_doses_or_curves_meet_the_same_truths(scenario):
    """With next to no noise, the estimate of an effect is the truth's, in every replicate."""

    def one_stage(doses, **curves):
        return {"stage1": {"arms": allocation(doses, [10] * len(doses))}} | curves

    request = {
        "scenarios": [scenario | {"sigma": 1e-5}],
        "targets": [{"kind": "effect", "dose": 8}],
        "designs": [
            one_stage([0, 8], model={"name": "linear"}),
            one_stage([0, 8, 16], model={"name": "quadratic"}),
            one_stage([0, 8, 64], model={"name": "quadratic"}),
        ],
        "replicates": 50,
        "seed": 1,
    }
    first, *others = (each["targets"][0] for each in first_scenario(request))

    for other in others:
        assert other["truth"] == pytest.approx(first["truth"])
        assert other["quantiles"]["50"]["value"] == pytest.approx(first["quantiles"]["50"]["value"], rel=0.01)


def test_designs_that_choose_among_different_doses_are_warned_of():
    designs = [{}, {"plan": {"n": 154, "doses": [0, 8, 64]}}]
    agreed = {"effect": 0.4, "doses": [2, 8, 64]}

    assert codes(simulate(study(designs=designs, replicates=2))) == ["right_doses_differ"]
    assert codes(simulate(study(designs=designs, replicates=2, decision=agreed))) == []


def test_the_result_does_not_depend_on_the_chunks():
    request = study(designs=[ONE_STAGE, {}], replicates=100)
    spec = json.loads(accept(SimulationRequest.model_validate(request)).spec) | {"chunk_replicates": 30}
    tallies = [Simulation(json.dumps(spec).encode()).compute(index) for index in range(4)]
    simulation = Simulation(json.dumps(spec).encode())
    _, pieces = simulation.fold(None, 0, tallies)

    found = json.loads(simulation.finish(pieces))["scenarios"]
    assert leaves(found) == pytest.approx(leaves(simulate(request)["scenarios"]))


def test_two_stages_choose_the_right_dose_as_often_as_in_the_prototype():
    """Its figures were 0.461 for one stage, and 0.491 for two with a stage effect."""
    one, two = first_scenario(study(designs=[ONE_STAGE, {}], replicates=16_000))

    assert one["decision"]["right_dose"]["value"] == pytest.approx(0.461, abs=0.02)
    assert two["decision"]["right_dose"]["value"] == pytest.approx(0.491, abs=0.015)


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"designs": [{}, {"plan": {"n": 100, "dose_range": [0, 64]}}]}, "/designs/1/plan/dose_range"),
        ({"designs": [{}, {"plan": PLAN | {"block": 1}}]}, "/designs/1/plan/block"),
        ({"designs": [{}, {"stage1": {"n": 96}}]}, "/designs/1/stage1/sigma"),
        ({"designs": [{"test": {"direction": "decreasing"}}]}, "/decision/effect"),
        ({"designs": [{"sizes": [5]}]}, "/designs/0/sizes"),
        ({"designs": [ONE_STAGE | {"pilot_shares": [0.5]}]}, "/designs/0/pilot_shares"),
        ({"designs": [{}], "rules": ["select"]}, "/rules"),
        ({"designs": [{"sizes": list(range(200, 301)), "pilot_shares": [0.3, 0.5]}]}, "/designs"),
        ({"requirements": [{"scenario": 0, "figure": "go", "min": 0.5}]}, "/requirements"),
        *(
            ({"designs": [{}], "requirements": [{"scenario": 0, "figure": "go", "min": 0.5} | wrong]}, pointer)
            for wrong, pointer in (
                ({"scenario": "Likely"}, "/requirements/0/scenario"),
                ({"scenario": 1}, "/requirements/0/scenario"),
                ({"figure": "reject"}, "/requirements/0/figure"),
                ({"figure": "weeks"}, "/requirements/0/figure"),
                ({"min": 80}, "/requirements/0/min"),
            )
        ),
    ],
)
def test_an_error_points_at_its_field(client, changes, pointer):
    assert refusal(client, "/simulate", study(**changes))["pointer"] == pointer


def test_two_hundred_designs_are_accepted_and_too_many_trials_refused_with_what_to_cut(client):
    designs = [{"sizes": list(range(200, 400, 4)), "pilot_shares": [0.2, 0.3, 0.4, 0.5]}]
    error = refusal(client, "/simulate", study(designs=designs, replicates=10_000_000))

    assert accept(SimulationRequest.model_validate(study(designs=designs))).trials == 200 * 200
    assert error["pointer"] == "/replicates"
    assert "Cut the replicates to 5,000,000" in error["detail"]


def judged(*requirements):
    scenarios = [drugs() | {"label": "Likely"}, drugs(inactive=1) | {"label": "Inactive"}]
    designs = [{"sizes": [500, 250]}, {"plan": PLAN | {"futility": {"probability": 0.1}}}, {"sizes": [20]}]
    return simulate(study(designs=designs, scenarios=scenarios, requirements=list(requirements)))


def test_the_recommended_design_meets_every_requirement_with_the_fewest_patients():
    result = judged(
        {"scenario": "Likely", "figure": "within_one", "min": 0.7}, {"scenario": 1, "figure": "patients", "max": 300}
    )

    assert [each["requirements"] for each in result["designs"]] == [
        ["yes", "no"],
        ["yes", "yes"],
        ["yes", "yes"],
        ["no", "yes"],
    ]
    assert [each["meets"] for each in result["designs"]] == ["no", "yes", "yes", "no"]
    assert result["recommended"] == 2


def test_a_figure_within_two_errors_of_its_limit_is_unclear():
    unjudged = simulate(study(designs=[{}]))
    go = unjudged["scenarios"][0]["designs"][0]["decision"]["go"]
    limits = [go["value"] + errors * go["se"] for errors in (-2.1, -1.9, 1.9, 2.1)]
    requirements = [{"scenario": 0, "figure": "go", end: limit} for end in ("min", "max") for limit in limits]
    result = simulate(study(designs=[{}], requirements=requirements))
    (design,) = result["designs"]

    assert (unjudged["designs"][0]["meets"], unjudged["recommended"]) == (None, None)
    assert design["requirements"] == ["yes", "unclear", "unclear", "no", "no", "unclear", "unclear", "yes"]
    assert (design["meets"], result["recommended"]) == ("no", None)
