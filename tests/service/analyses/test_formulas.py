"""Formulas, against the built-in curves, NIST's certified values, and Python's own arithmetic."""

import math

import numpy as np
import pytest
from scipy import optimize

from service.errors import InvalidInputError
from service.requests.model import read_curve
from service.requests.span import Span
from service.schemas.inputs import Model
from service.stats.arrays import column
from service.stats.compiled.program import assemble
from service.stats.curves.builtin import FAMILIES
from service.stats.curves.formula.parser import FormulaError, parse
from service.stats.design.equivalence import criterion
from service.stats.design.objective import make_objective
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Atoms, Share, Space
from service.stats.design.table import tabulate
from service.stats.precision import FULL
from tests.support.curves import CURVES, SIX_DOSES, built, mean, random_theta
from tests.support.trials import answer, arms, codes, ends, patients, placed, reference, refusal, rows, simulate_here

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NOISE = np.random.default_rng(0).normal(0, 0.02, 6)
TARGETS = [{"kind": "ed", "fraction": 0.8}, {"kind": "td", "effect": 0.2}]


def formula(text, **bounds):
    return {"name": "formula", "formula": text, "bounds": bounds}


def typed(name):
    curve = built(name)
    return formula(FAMILIES[name].formula, **curve.bounds) | {"fixed": dict(curve.fixed)}


def numbers(found):
    """Every number of an answer, by its path."""
    if isinstance(found, dict | list):
        items = found.items() if isinstance(found, dict) else enumerate(found)
        return {f"{key}/{path}": value for key, each in items for path, value in numbers(each).items()}
    return {"": found} if isinstance(found, float | int) else {}


@pytest.mark.parametrize("name", CURVES)
def test_a_typed_curve_gives_the_built_ins_fits_designs_and_intervals(client, name):
    plan = {"n": 120, "dose_range": [0, 150]}
    body = {"stage1": arms(SIX_DOSES, mean(name, SIX_DOSES) + NOISE, sd=0.06), "plan": plan, "targets": TARGETS}
    stage2 = {"stage2": arms(SIX_DOSES, mean(name, SIX_DOSES) - NOISE / 2, 20, 0.06), "draws": 200}
    for route, more, keys in (("/interim", {}, ("fit", "design", "targets")), ("/final", stage2, ("fit", "intervals"))):
        ours, theirs = (answer(client, route, body | more | {"model": each}) for each in (typed(name), {"name": name}))
        order = [ours["fit"]["parameters"].index(each) for each in theirs["fit"]["parameters"]]  # by first appearance
        ours["fit"]["covariance"] = np.array(ours["fit"]["covariance"])[order][:, order].tolist()
        for key in keys:
            tolerance = 1e-3 if key == "intervals" else 2e-5  # the mixture's designs are found in haste
            assert numbers(ours[key]) == pytest.approx(numbers(theirs[key]), rel=tolerance, abs=1e-12), key


@pytest.mark.parametrize("name", CURVES)
def test_a_typed_curve_gives_the_built_ins_simulated_figures(name):
    truth = CURVES[name][1]
    request = {"stage1": {"n": 40}, "scenarios": [{"truth": truth, "guess": truth, "sigma": 0.05}], "replicates": 1500}
    ours, theirs = (
        simulate_here(model=each, **request)["scenarios"][0]["rules"]["local"] for each in (typed(name), {"name": name})
    )
    for key, figure in theirs["mse"].items():
        assert ours["mse"][key]["value"] == pytest.approx(figure["value"], abs=4 * math.sqrt(2) * figure["se"])


@pytest.mark.parametrize(
    ("data", "model", "certified"),
    [
        ("misra1d.csv", formula("b1*b2*dose/(1+b2*dose)", b2=[1e-6, 1]), [437.36970754, 3.0227324449e-4]),
        ("misra1d.csv", formula("b1*b2*dose/(1+b2*dose)", b2=[0, 10]), [437.36970754, 3.0227324449e-4]),
        (
            "rat42.csv",
            formula("b1/(1+exp(b2-b3*dose))", b2=[-50, 50], b3=[-2, 2]),
            [72.462237576, 2.6180768402, 0.067359200066],
        ),
        (
            "rat42.csv",
            formula("b1/(1+exp(b2-b3*dose))", b1=[1, 500], b2=[0, 9], b3=[1e-3, 1]),
            [72.462237576, 2.6180768402, 0.067359200066],
        ),
    ],
)
def test_nists_own_spellings_give_its_certified_values(client, data, model, certified):
    table = rows(reference(data))
    found = answer(
        client,
        "/fit",
        {"model": model, "data": patients(*([row[key] for row in table] for key in ("dose", "response")))},
    )
    assert list(found["fit"]["estimates"].values()) == pytest.approx(certified, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "at_zero"),
    [
        (formula("a + b / (1 + (c / dose)^h)", c=[1, 100], h=[0.5, 10]), lambda a, b, c, h: a),
        (formula("a + b / (1 + exp(h * (log(dose) - log(c))))", h=[0.5, 5], c=[1, 100]), lambda a, b, h, c: a + b),
        (formula("a + b * expit(c + h * log10(dose))", c=[-5, 5], h=[-4, -1]), lambda a, b, c, h: a + b),
        (formula("a + b * (c/dose)**h / (1 + (c/dose)**h)", c=[1, 100], h=[0.5, 4]), lambda a, b, c, h: a + b),
        (formula("a * (1 - exp(-k * dose)) / dose", k=[0.01, 1]), lambda a, k: a * k),
        (formula("a + b * dose * log(dose)"), lambda a, b: a),
        (formula("a + b * exp(-c / dose)", c=[1, 100]), lambda a, b, c: a),
        (formula("a * sqrt(k * dose) + exp(-k * dose)", k=[0.1, 1]), lambda a, k: 1 + 0 * a),
    ],
)
def test_at_dose_0_a_formula_takes_its_limit_with_its_derivatives(model, at_zero):
    curve = read_curve(Model(**model), Span(0, 150, 10))
    theta = curve.theta(curve.phi(curve.position_box.mean(axis=0) + 0.1), 1.5)
    assert curve.mean(column([0, 1e-40]), theta)[0, :, 0] == pytest.approx([at_zero(*theta[:, 0])] * 2, rel=1e-5)
    slopes = optimize.approx_fprime(theta[:, 0], lambda values: at_zero(*values))
    assert curve.gradient(column([0]), theta).ravel() == pytest.approx(slopes, abs=1e-6)


TOP_AND_BOTTOM = formula("bottom + (top - bottom) * dose / (ed50 + dose)", ed50=[0.015, 1500])


@pytest.mark.parametrize("guess", [{}, {"bottom": 0, "top": 1}, {"bottom": 1, "top": 0}, {"bottom": 1, "top": 1}])
@pytest.mark.parametrize("criterion", [{"kind": "D"}, TARGETS[0]])
def test_linear_parameters_that_could_cancel_still_give_emaxs_design(client, guess, criterion):
    plan = {"n": 30, "dose_range": [0, 150], "criterion": criterion}
    found = answer(client, "/design", {"model": TOP_AND_BOTTOM, "guess": guess | {"ed50": 25}, "plan": plan})
    assert placed(found["design"])[0] == pytest.approx([0, 18.75, 150], rel=1e-4)  # the closed form


@pytest.mark.parametrize("means", [[2.03, 2.18, 2.37], [2, 2, 2]])
@pytest.mark.parametrize("rule", ["local", "posterior"])
def test_linear_parameters_that_could_cancel_still_give_emaxs_interim(client, means, rule):
    body = {"stage1": arms([0, 18.75, 150], means), "plan": {"n": 90, "dose_range": [0, 150], "rule": rule}}
    ours, theirs = (
        placed(answer(client, "/interim", body | {"model": each})["design"]) for each in (TOP_AND_BOTTOM, {})
    )
    assert ours == (pytest.approx(theirs[0], rel=0.01), theirs[1])


def test_linear_parameters_that_do_shape_the_design_must_be_guessed(client):
    model = formula("a * exp(-k * dose) + b * dose * exp(-2 * k * dose)", k=[0.001, 0.1])
    body = {"model": model, "guess": {"k": 0.01}, "plan": {"n": 30, "dose_range": [0, 150]}}
    assert refusal(client, "/design", body)["pointer"] == "/guess/a"


def saturating(x, k=0.03):
    return 1 - np.exp(-k * np.asarray(x))


@pytest.mark.parametrize("upper", [1, 100, 10_000])
def test_the_posterior_is_found_however_wide_bounds_from_zero_are(client, upper):
    model, dose = formula("a + b * (1 - exp(-k * dose))", k=[0, upper]), [0, 10, 40, 150]
    plan = {"n": 90, "dose_range": [0, 150]}
    body = {"model": model, "stage1": arms(dose, saturating(dose), sd=0.02)}
    posterior, local = (
        answer(client, "/interim", body | {"plan": plan | {"rule": rule}}) for rule in ("posterior", "local")
    )
    # So precise a pilot leaves the posterior at its estimate.
    assert placed(posterior["design"])[0] == pytest.approx(placed(local["design"])[0], rel=0.01)
    scenarios = [{"truth": {"a": 0, "b": 1, "k": 0.03}, "guess": {"k": 0.03}, "sigma": 0.02}]
    rules = simulate_here(model=model, rules=["posterior"], scenarios=scenarios, replicates=200)["scenarios"][0][
        "rules"
    ]
    assert rules["posterior"]["efficiency"]["k"]["value"] == pytest.approx(1, abs=0.05)


def test_a_spike_in_one_parameter_does_not_cut_off_the_other(client):
    dose = np.array([0, 3, 9, 18, 33, 60, 97.5, 150])
    body = {"stage1": arms(dose, 1 + dose / (20 + dose), 6, 0.08)}
    body["plan"] = {"n": 99, "dose_range": [0, 150], "rule": "posterior", "guess": {"c": 20}}
    wide, narrow = (
        placed(
            answer(
                client,
                "/interim",
                body | {"model": formula("e * (1 + s * dose / (c + dose))", s=[-1, top], c=[0.1, 1000])},
            )["design"]
        )[0]
        for top in (1000, 5)
    )
    assert wide == pytest.approx(narrow, rel=0.02)


def test_terms_that_can_swap_their_labels_are_warned_of(client):
    text, dose = "a * (exp(-k1 * dose) - exp(-k2 * dose))", np.array(SIX_DOSES)
    data, truth = (
        arms(dose, 1.5 * (np.exp(-0.01 * dose) - np.exp(-0.1 * dose)) + NOISE),
        {"a": 1.5, "k1": 0.01, "k2": 0.1},
    )
    for k2, warned in (([0.001, 1], True), ([0.04, 1], False)):
        model = formula(text, k1=[0.001, 1], k2=k2) if warned else formula(text, k1=[0.001, 0.03], k2=k2)
        assert ("labels_ambiguous" in codes(answer(client, "/fit", {"model": model, "data": data}))) is warned
        result = simulate_here(model=model, scenarios=[{"truth": truth, "guess": truth, "sigma": 0.03}], replicates=10)
        assert ("labels_ambiguous" in codes(result)) is warned


def test_a_power_of_something_that_rounds_to_zero_has_the_design_of_a_range_just_above_zero(client):
    body = {"model": formula("a * (1 - exp(-k * dose))^p", k=[0.01, 0.1], p=[1, 3]), "guess": {"k": 0.03, "p": 2}}
    ours, above = (answer(client, "/design", body | {"plan": {"n": 30, "dose_range": [low, 150]}}) for low in (0, 0.01))
    assert placed(ours["design"])[0] == pytest.approx(placed(above["design"])[0], rel=1e-4)


def test_a_fixed_whole_exponent_allows_a_negative_base(client):
    model = formula("a * (dose - m)^b + c", m=[0, 150]) | {"fixed": {"b": 2}}
    found = answer(client, "/fit", {"model": model, "data": arms(SIX_DOSES, mean("quadratic", SIX_DOSES))})
    assert found["fit"]["estimates"]["m"] == pytest.approx(100)  # the vertex, −b1/(2·b2)


def test_target_intervals_do_not_depend_on_how_the_linear_parameters_are_written(client):
    body = {"data": arms(SIX_DOSES, mean("emax", SIX_DOSES) + NOISE), "targets": TARGETS}
    model = formula("top + (bottom - top) / (1 + dose / ed50)", ed50=[0.015, 1500])
    ours, theirs = (answer(client, "/fit", body | {"model": each})["targets"] for each in (model, {}))
    for one, other in zip(ours, theirs, strict=True):
        assert ends(one["intervals"]["profile"]) == pytest.approx(ends(other["intervals"]["profile"]), rel=1e-6)


def test_a_formula_with_no_limit_works_away_from_dose_0(client):
    body = {"model": formula("a + b * log(dose)"), "data": arms([1, 10, 100], [1, 2, 3])}
    assert answer(client, "/fit", body)["fit"]["estimates"] == pytest.approx({"a": 1, "b": 1 / math.log(10)})
    assert "dose = 0" in refusal(client, "/fit", body | {"targets": TARGETS})["detail"]


def test_three_nonlinear_parameters_go_through_every_route_as_in_scipy(client):
    def curve(x, a, b, c, h, s):
        return a + b * (x**h / (x**h + c**h)) ** s

    dose = np.array([0, 3, 10, 20, 35, 60, 100, 150])
    y = curve(dose, 1, 2, 30, 2, 0.7) + np.random.default_rng(1).normal(0, 0.01, 8)
    model = formula("a + b * (1 / (1 + (c / dose)^h))^s", c=[1, 300], h=[0.5, 6], s=[0.2, 5])
    body = {
        "model": model,
        "stage1": arms(dose, y, sd=0.03),
        "plan": {"n": 100, "doses": dose.tolist(), "rule": "posterior", "guess": {"c": 30, "h": 2, "s": 1}},
    }
    interim = answer(client, "/interim", body)
    expected = optimize.curve_fit(curve, dose, y, [1, 2, 30, 2, 0.7], xtol=1e-14, ftol=1e-14)[0]
    assert list(interim["fit"]["estimates"].values()) == pytest.approx(expected, rel=1e-5)
    doses, n = placed(interim["design"])
    final = body | {"stage2": arms(doses, curve(np.array(doses), 1, 2, 30, 2, 0.7), n, 0.03), "draws": 100}
    assert "a + b * (1 / (1 + (c / dose)^h))^s" in client.post("/final/report", json=final).text


@pytest.mark.parametrize("shares", [(), (Share(0, 0.1, 0.2),)])
def test_interpolated_designs_lose_under_a_thousandth(shares):
    curve, space = built("exponential"), Space(100, 0, 150, shares=shares)
    theta = random_theta(curve, np.random.default_rng(0), 8)
    hasty = tabulate(curve, space).at(theta)
    for b in range(8):
        best = locally_optimal(curve, space, theta[:, [b]], FULL)
        objective = make_objective(space, [Atoms.at(curve, theta[:, [b]])])
        assert (
            criterion(objective, best.dose, best.weight) - criterion(objective, hasty.dose[:, b], hasty.weight[:, b])
            < 1e-3
        )


@pytest.mark.parametrize(
    ("model", "pointer", "words"),
    [
        (formula("a + * dose"), "formula", "position 5"),
        (formula("a * (dose"), "formula", "`)` is missing at position 10"),
        (formula("y = a * dose"), "formula", "follows the `=`"),
        (formula("a * e^dose"), "formula", "exp("),
        (formula("2 dose"), "formula", "`*` is missing at position 3"),
        (formula("a * dose; import os"), "formula", "position 9"),
        (formula("a * open(dose)"), "formula", "The functions are"),
        (formula("a * dose + 9^9^9^9"), "formula", "limit"),
        (formula("a * " + "(" * 30 + "dose" + ")" * 30), "formula", "24 levels"),
        (formula("a * dose" + " + 1" * 200), "formula", "500"),
        (formula("a + b * x"), "formula", "`dose`"),
        (formula("a * b * dose"), "formula", "`a`, `b` apart"),
        (formula("c + a * exp(b + k * dose)", b=[0, 1], k=[0.001, 0.01]), "formula", "`a`, `b` apart"),
        (formula("a * dose + b - b"), "formula", "`b` has no effect"),
        (formula("a * exp(-k * dose)"), "bounds/k", "needs bounds"),
        (formula("a / (dose - c)^2", c=[10.1, 10.2]), "formula", "dose = 10.1"),
        (formula("a * log(c - dose)", c=[100, 200]), "formula", "c = 100"),
        (formula("a + b * log(dose)"), "formula", "dose = 0"),
        (formula("a * log(1 + exp(k * dose))", k=[1, 10]), "formula", "overflow"),
        ({"name": "formula"}, "formula", "Give the formula"),
        ({"formula": "a * dose"}, "name", "`formula`"),
    ],
)
def test_a_bad_formula_is_refused_with_where_or_which(client, model, pointer, words):
    error = refusal(client, "/fit", {"model": model, "data": arms(SIX_DOSES, NOISE)})
    assert error["pointer"] == f"/model/{pointer}"
    assert words in error["detail"]


OPERATORS = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": math.pow,
}
FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "log10", "log2", "sqrt", "tanh", "sinh", "cosh")}
VALUES = {"dose": 1.7, "a": 0.6, "b2": -1.3, "2": 2.0, "3": 3.0, ".5": 0.5, "1e-1": 0.1}


def random_formula(random, depth):
    """Its text, with only the brackets that precedence needs; its value; and how tightly it binds."""
    kind = random.integers(8) if depth else 0
    if kind == 0:
        return (word := random.choice(list(VALUES))), VALUES[word], 4
    text, value, binding = random_formula(random, depth - 1)
    if kind == 1:
        return f"{(name := random.choice(list(FUNCTIONS)))}({text})", FUNCTIONS[name](value), 4
    if kind == 2:
        return f"-{text if binding >= 2 else f'({text})'}", -value, 2
    sign, (other, second, tight) = random.choice(list(OPERATORS)), random_formula(random, depth - 1)
    own, left, right = {"+": (0, 0, 1), "-": (0, 0, 1), "*": (1, 1, 2), "/": (1, 1, 2), "^": (3, 4, 2)}[sign]
    text, other = text if binding >= left else f"({text})", other if tight >= right else f"({other})"
    result = OPERATORS[sign](value, second)
    # Beyond these, rounding or a power of a negative or zero base decides the value.
    if not 1e-6 < abs(result) < 1e6 or (sign == "^" and value <= 0 and other not in ("2", "3")):
        raise ValueError
    return f"{text} {sign.replace('^', random.choice(['^', '**']))} {other}", result, own


def test_random_formulas_have_the_value_that_pythons_arithmetic_gives():
    random, checked = np.random.default_rng(0), 0
    while checked < 1500:
        try:
            text, expected, _ = random_formula(random, 4)
        except (ValueError, OverflowError, ZeroDivisionError):
            continue
        if abs(expected) < 1e20:
            found = assemble([parse(text).expression], ["a", "b2"])(column([1.7]), column([0.6, -1.3]))
            assert found.item() == pytest.approx(expected, rel=1e-8, abs=1e-12), text
            checked += 1


def test_random_text_gives_a_usable_curve_or_a_refusal():
    random, accepted = np.random.default_rng(1), 0
    words = [*"+-*/^()() .,'\"[]_\\\0é٣", "**", "dose", "dose", "a", "k", "exp", "log(", "1e999", "0", "__import__"]
    for turn in range(1500):
        try:
            text = "".join(random.choice(words, random.integers(1, 9))) if turn % 3 else random_formula(random, 4)[0]
        except (ValueError, OverflowError, ZeroDivisionError):
            continue
        try:
            bounds = {name: [0.5, 2] if turn % 2 else [-1, 1] for name in parse(text).parameters[:3]}
            curve = read_curve(Model(**formula(text, **bounds)), Span(0, 3, 1))
        except (FormulaError, InvalidInputError):
            continue
        theta = curve.theta(curve.phi(curve.position_box.mean(axis=0)))
        assert np.isfinite(curve.gradient(column([0, 1, 3]), theta)).all(), text
        accepted += 1
    assert accepted > 20
