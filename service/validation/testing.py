"""Checks of the test of an effect."""

import math
from collections.abc import Iterator

from scipy import integrate, special

from service.validation.check import Check, Comparison
from service.validation.known import REFERENCE_SCENARIOS, REFERENCE_TRIAL
from service.validation.product import ask, simulate

_REPLICATES = 20_000


def two_contrasts(t: float, *, correlation: float, df: int) -> float:
    """P(max T > t) for two statistics, by the angular integral of Dunnett and Sobel (1954)."""

    def integrand(angle: float) -> float:
        return float((1 + (t / math.cos(angle)) ** 2 / df) ** (-df / 2))

    wedge, _ = integrate.quad(integrand, 0, math.acos(correlation) / 2)
    return float(special.stdtr(df, -t) + wedge / math.pi)


def _contrasts() -> Iterator[Comparison]:
    """On three equal arms the line's contrast is (−1, 0, 1), and that of 2·dose − dose² is (−1, 2, −1)."""
    candidates = [{"name": "linear"}, {"name": "quadratic", "guess": {"b1": 2, "b2": -1}}]
    for scale in (0.5, 1, 4):
        arms = [{"dose": dose, "n": 10, "mean": scale * mean, "sd": 1} for dose, mean in enumerate((0, 1.2, 1))]
        body = {"candidates": candidates, "test": {"direction": "increasing"}, "data": {"arms": arms}}
        found = ask("/fit", body)["test"]
        t_line = scale / 0.2**0.5
        t_quadratic = scale * 1.4 / 0.6**0.5
        for each, t in zip(found["contrasts"], (t_line, t_quadratic), strict=True):
            name = f"Effect {scale}, {each['label']}"
            p = two_contrasts(t, correlation=0, df=27)
            yield Comparison(f"{name}: t", each["t"], expected=t, tolerance=1e-9)
            yield Comparison(f"{name}: adjusted p", each["adjusted_p"], expected=p, tolerance=min(1e-4, 0.005 * p))


def _level() -> Iterator[Comparison]:
    study = REFERENCE_TRIAL | {"rules": ["local"], "scenarios": [REFERENCE_SCENARIOS["Flat"]]}
    (found,) = simulate(study | {"replicates": _REPLICATES, "seed": 1})["scenarios"]
    for name, rule in found["rules"].items():
        error = math.sqrt(0.025 * 0.975 / _REPLICATES)
        yield Comparison(f"Type I error under `{name}`", rule["reject"]["value"], expected=0.025, tolerance=4 * error)


CHECKS = (
    Check(
        title="Contrast test",
        source="Two orthogonal contrasts worked by hand, and their adjusted p-values by quadrature, against `/fit`.",
        why_this_tolerance="Rounding for t. For a p-value, 0.0001 or half a percent of itself, whichever is less.",
        compare=_contrasts,
    ),
    Check(
        title="Level of the combination test",
        source=(
            "Theory (Lehmacher and Wassmer 1999): with no effect it rejects in 0.025 of trials. "
            f"{_REPLICATES:,} trials with five candidates on six doses, σ estimated."
        ),
        why_this_tolerance="Four binomial standard errors.",
        compare=_level,
    ),
)
