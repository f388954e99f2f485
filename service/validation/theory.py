"""Checks against the paper's formulas and against published designs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from service.validation.check import Check, Comparison
from service.validation.known import PAPER
from service.validation.product import Json, ask


class _BiasCase(NamedTuple):
    a: float  # the dose range's ends, as the paper names them
    b: float
    emax: float
    ed50: float
    guess: float  # at the ED50
    sigma: float
    b2: float  # n times the bias of the ED50


class _TargetDesign(NamedTuple):
    curve: str
    guess: Json
    effect: float
    weights: dict[float, float]  # by dose
    efficiency: float  # of six equal arms


_BIASES = (
    _BiasCase(a=0, b=150, emax=0.467, ed50=25, guess=50, sigma=0.1, b2=76.697034302),
    _BiasCase(a=5, b=100, emax=2, ed50=10, guess=25, sigma=0.1, b2=5.421007923),
    _BiasCase(a=0, b=1, emax=1, ed50=0.2, guess=0.2, sigma=1, b2=17.41824),
)
_RANGES_AND_ED50S = ((0, 150, 25), (0, 150, 0.015), (0, 150, 1500), (5, 100, 10))

# The paper gives these two curves by their effect at dose 150, which is 0.4.
_LOGISTIC_RISE = 1 / (1 + math.exp(-100 / 10.881)) - 1 / (1 + math.exp(50 / 10.881))
_LOGISTIC = {"emax": 0.4 / _LOGISTIC_RISE, "ed50": 50, "delta": 10.881}
_EXPONENTIAL = {"e1": 0.4 / math.expm1(150 / 85), "delta": 85}
_TARGET_DESIGNS = (
    _TargetDesign(
        curve="emax",
        guess={"emax": 0.6667, "ed50": 25},
        effect=0.2,
        weights={0: 0.442, 18.75: 0.5, 150: 0.058},
        efficiency=0.5099,
    ),
    _TargetDesign(
        curve="exponential", guess=_EXPONENTIAL, effect=0.2, weights={0: 0.5, 104.52: 0.5}, efficiency=0.4286
    ),
    _TargetDesign(
        curve="logistic",
        guess=_LOGISTIC,
        effect=0.05,
        weights={0: 0.401, 37.29: 0.453, 64.44: 0.099, 150: 0.047},
        efficiency=0.1853,
    ),
)


def _optimal_doses(a: float, b: float, ed50: float) -> tuple[float, float, float]:
    """The paper's formula, written again so that the product is not compared with itself."""
    return a, (b * (a + ed50) + a * (b + ed50)) / (a + b + 2 * ed50), b


def _bias() -> Iterator[Comparison]:
    for a, b, emax, ed50, guess, sigma, b2 in _BIASES:
        arms = [{"dose": x, "n": 9, "mean": 2 + emax * x / (x + ed50)} for x in _optimal_doses(a, b, guess)]
        fit = ask("/fit", {"data": {"arms": arms}, "sigma": sigma})["fit"]
        name = f"Bias of ED50 with n = 27 on [{a}, {b}], emax {emax}, ED50 {ed50}, guess {guess}, σ {sigma}"
        yield Comparison(name, fit["bias"]["ed50"], expected=b2 / 27, tolerance=1e-6 * b2 / 27)


def _d_optimal(*, searched: bool) -> Iterator[Comparison]:
    tolerance = 1e-5 if searched else 1e-12
    for a, b, ed50 in _RANGES_AND_ED50S:
        # Any limit on a share rules the closed form out, and the optimum is well inside this one.
        shares = [{"dose": a, "min": 0.1, "max": 0.5}] if searched else []
        body = {"guess": {"ed50": ed50}, "plan": {"n": 270, "dose_range": [a, b], "shares": shares}}
        arms = ask("/design", body)["design"]["arms"]
        for number, (arm, dose) in enumerate(zip(arms, _optimal_doses(a, b, ed50), strict=True), start=1):
            name = f"[{a}, {b}], ED50 {ed50}, arm {number}"
            yield Comparison(f"{name}: dose", arm["dose"], expected=dose, tolerance=tolerance * dose)
            yield Comparison(f"{name}: weight", arm["weight"], expected=1 / 3, tolerance=tolerance / 3)
            yield Comparison(f"{name}: patients", arm["n"], expected=90, tolerance=0)


def _target_designs() -> Iterator[Comparison]:
    equal_arms = [{"dose": dose, "n": 10} for dose in (0, 10, 25, 50, 100, 150)]
    for curve, guess, effect, weights, efficiency in _TARGET_DESIGNS:
        plan = {"n": 100, "dose_range": [0, 150], "criterion": {"kind": "td", "effect": effect}}
        found = ask("/design", {"model": {"name": curve}, "guess": guess, "plan": plan, "compare": equal_arms})
        for number, (arm, dose) in enumerate(zip(found["design"]["arms"], weights, strict=True), start=1):
            yield Comparison(f"{curve}, arm {number}: dose", arm["dose"], expected=dose, tolerance=0.005)
            yield Comparison(f"{curve}, arm {number}: weight", arm["weight"], expected=weights[dose], tolerance=0.0005)
        yield Comparison(
            f"{curve}: efficiency of six equal arms",
            found["compared_efficiency"],
            expected=efficiency,
            tolerance=0.0001,
        )


CHECKS = (
    Check(
        title="Proposition 1",
        source=f"{PAPER}, Proposition 1: b₂/n, against `/fit` on arm means that lie on the curve.",
        why_this_tolerance=(
            "One part in a million. The formula is exact, but the bias is taken at an estimate found by iteration."
        ),
        compare=_bias,
    ),
    Check(
        title="Closed-form design",
        source=f"{PAPER}: the D-optimal design for Emax, against `/design`.",
        why_this_tolerance="One part in 10¹², for floating-point rounding. Patients must match exactly.",
        compare=lambda: _d_optimal(searched=False),
    ),
    Check(
        title="Closed-form design, by the general search",
        source="The same design, against `/design` with a limit on one share that does not bind but forces the search.",
        why_this_tolerance=(
            "One part in 10⁵. The criterion is flat at its optimum, "
            "so a search finds half as many digits as a formula. Patients must match exactly."
        ),
        compare=lambda: _d_optimal(searched=True),
    ),
    Check(
        title="Published target-dose designs",
        source=(
            "Dette, Bretz, Pepelyshev and Pinheiro (2008): "
            "designs on [0, 150] with least variance for the target dose, and the efficiency of equal arms at 0, 10, "
            "25, 50, 100 and 150, against `/design`."
        ),
        why_this_tolerance=(
            "Half a unit of the last printed digit for doses and weights. "
            "One unit for efficiencies, which have four digits and come from parameters that are themselves rounded."
        ),
        compare=_target_designs,
    ),
)
