"""Checks of the Bayesian curve, the decision and the claims."""

import math
from collections.abc import Iterator

from scipy import special

from service.validation.check import Check, Comparison
from service.validation.product import Json, ask, simulate
from service.validation.testing import two_contrasts

_REPLICATES = 20_000
# For doses 1, 2, 4, 6 and 8 of the trial in `_curve`, with the effect's estimate and limits first.
_KNOWN_CURVE = {
    "estimate": (0.6156, 0.8950, 1.1656, 1.3056, 1.3944),
    "lower": (0.0377, 0.2203, 0.4770, 0.5892, 0.6331),
    "upper": (1.3016, 1.5962, 1.8682, 2.0330, 2.1694),
    "reaches": (0.1192, 0.3735, 0.6777, 0.7955, 0.8421),
    "is_right": (0.1192, 0.2543, 0.3042, 0.1181, 0.0485),
}


def _arms(means: dict[float, float], n: int, sd: float) -> Json:
    return {"arms": [{"dose": dose, "n": n, "mean": mean, "sd": sd} for dose, mean in means.items()]}


def _curve() -> Iterator[Comparison]:
    data = _arms({0: 0.1, 1: 0.62, 2: 1.04, 4: 1.21, 6: 1.58, 8: 1.49}, n=42, sd=2.1)
    found = ask("/fit", {"data": data, "sigma": 2.1, "decision": {"effect": 1.0}})
    decision = found["decision"]
    yield Comparison("Some dose reaches the effect", decision["probability"], expected=0.8443, tolerance=0.005)
    yield Comparison("The chosen dose", decision["dose"], expected=4, tolerance=0)
    for index, (curve, chances) in enumerate(zip(found["bayes"]["doses"][1:], decision["doses"], strict=True)):
        figures = curve["effect"] | chances
        for name, known in _KNOWN_CURVE.items():
            yield Comparison(f"Dose {curve['dose']:g}: {name}", figures[name], expected=known[index], tolerance=0.005)


def _two_arms() -> Iterator[Comparison]:
    """Every rising shape is 1 at the one active dose, so the effect is a difference of two means."""
    body: Json = {"data": _arms({0: 0, 8: 0.6}, n=25, sd=1), "bayes": {"umbrella": 0}, "decision": {"effect": 0.4}}
    se = math.sqrt(2 / 25)
    found = ask("/fit", body)
    probability = float(special.stdtr(48, 0.2 / se))
    upper = 0.6 + se * float(special.stdtrit(48, 0.975))
    yield Comparison("σ unknown: probability", found["decision"]["probability"], expected=probability, tolerance=1e-4)
    yield Comparison("σ unknown: limit", found["bayes"]["doses"][1]["effect"]["upper"], expected=upper, tolerance=1e-4)

    # This prior is worth 100 patients, so placebo's posterior has a mean of −0.08 and a variance of 1/125.
    borrowing = {"umbrella": 0, "placebo": {"mean": -0.1, "sd": 0.1, "robust": 0}}
    found = ask("/fit", body | {"sigma": 1, "bayes": borrowing})
    probability = special.ndtr((0.68 - 0.4) / math.sqrt(1 / 125 + 1 / 25))
    worth = found["bayes"]["prior"]["placebo"]["patients"]
    yield Comparison("Borrowing: probability", found["decision"]["probability"], expected=probability, tolerance=1e-4)
    yield Comparison("Borrowing: the prior's worth in patients", worth, expected=100, tolerance=1e-4)


def _claims() -> Iterator[Comparison]:
    """With equal arms two comparisons have a correlation of one half. Dose 1 is not in stage 2."""
    first = _arms({0: 0, 1: 0.5, 2: 0.7}, n=20, sd=1)
    test = {"direction": "increasing", "claims": True, "stage1_weight": 0.4}
    both = two_contrasts(0.7 / math.sqrt(0.1), correlation=0.5, df=57)
    alone = float(special.stdtr(57, -0.5 / math.sqrt(0.1)))
    _, low, high = ask("/fit", {"data": first, "test": test})["comparisons"]
    yield Comparison("One stage: the better dose", high["adjusted_p"], expected=both, tolerance=1e-5)
    yield Comparison("One stage: the other dose", low["adjusted_p"], expected=alone, tolerance=1e-5)

    later = special.stdtr(98, -0.3 / 0.2)
    combined = special.ndtr(math.sqrt(0.4) * special.ndtri(both) + math.sqrt(0.6) * special.ndtri(later))
    body = {"stage1": first, "stage2": _arms({0: 1, 2: 1.3}, n=50, sd=1), "test": test, "bayes": {}}
    _, low, high = ask("/final", body)["comparisons"]
    yield Comparison("Two stages: the dose that was kept", high["adjusted_p"], expected=combined, tolerance=1e-5)
    yield Comparison("Two stages: the dose that was left", low["adjusted_p"], expected=1, tolerance=0)


def _familywise_error() -> Iterator[Comparison]:
    doses = [0, 1, 2, 4]
    study = {
        "test": {"direction": "increasing", "claims": True},
        "stage1": {"arms": [{"dose": dose, "n": 20} for dose in doses]},
        "plan": {"n": 0, "doses": doses},
        "scenarios": [{"arms": [{"dose": dose, "mean": 3.0 if dose == 4 else 0.0, "sd": 1} for dose in doses]}],
    }
    (found,) = simulate(study | {"replicates": _REPLICATES, "seed": 1})["scenarios"]
    error = math.sqrt(0.025 * 0.975 / _REPLICATES)
    false_claims = found["rules"]["fixed"]["claims"]["false"]["value"]
    yield Comparison("An inactive dose is claimed", false_claims, expected=0.025, tolerance=4 * error)


CHECKS = (
    Check(
        title="Bayesian curve and decision",
        source="Independent code, good to 0.001, on a trial of six arms, against `/fit`.",
        why_this_tolerance="0.005 in a probability or an effect, for the two quadratures.",
        compare=_curve,
    ),
    Check(
        title="Decision on two arms",
        source="Theory: Student's t where σ is unknown, and the conjugate normal with a placebo prior.",
        why_this_tolerance="0.0001, for the quadrature over σ.",
        compare=_two_arms,
    ),
    Check(
        title="Claims for single doses",
        source=(
            "Dunnett's p-value for two doses by quadrature, stepped down against `/fit`, and combined over two stages "
            "(Posch and others 2005) against `/final`."
        ),
        why_this_tolerance="0.00001, for the quadrature.",
        compare=_claims,
    ),
    Check(
        title="Familywise error of the claims",
        source=(
            "Theory: where one dose is plainly active, the step-down test spends its whole level on the two that are "
            f"not. {_REPLICATES:,} trials of one stage, σ estimated."
        ),
        why_this_tolerance="Four binomial standard errors.",
        compare=_familywise_error,
    ),
)
