"""From a parsed formula to the same description that a built-in curve has."""

from collections.abc import Collection, Mapping

import numpy as np

from service.stats.arrays import Floats, column, lattice
from service.stats.compiled.expression import DOSE, ZERO, Expression, derivative, in_order, substitute, symbol
from service.stats.curves.curve import Curve
from service.stats.curves.family import Bounds, Family
from service.stats.curves.formula.at_zero import with_limit
from service.stats.curves.formula.parser import Parsed

Box = Mapping[str, tuple[float, float]]


def nonlinear_parameters(parsed: Parsed, fixed: Collection[str], bounded: Collection[str]) -> list[str]:
    """All but a largest set that enters linearly together. Where there is a choice, those without bounds are linear."""
    linear: list[str] = []
    free = [name for name in parsed.parameters if name not in fixed]
    for name in sorted(free, key=lambda name: name in bounded):
        if derivative(parsed.expression, name).symbols.isdisjoint([name, *linear]):
            linear.append(name)
    return [name for name in free if name not in linear]


def formula_family(text: str, parsed: Parsed, fixed: Mapping[str, float], box: Box, top: float) -> Family:
    """`box` has the bounds of the nonlinear parameters. The limit at dose 0 is found for each term by itself."""
    ends = tuple(np.linspace(lower, upper, 3) for lower, upper in box.values())
    samples = dict(zip(box, lattice(ends), strict=True)) | {name: np.array([value]) for name, value in fixed.items()}
    linear = [name for name in parsed.parameters if name not in samples]
    mean = with_limit(substitute(parsed.expression, dict.fromkeys(linear, ZERO)), samples, top)
    for name in linear:
        mean += symbol(name) * with_limit(derivative(parsed.expression, name), samples, top)
    return _family(text, parsed, mean, box)


def _family(text: str, parsed: Parsed, mean: Expression, box: Box) -> Family:
    bounds = {name: Bounds(*ends) for name, ends in box.items()}
    return Family(
        name="formula",
        title="The formula",
        formula=text,
        mean=mean,
        parameters=parsed.parameters,
        bounds=bounds,
        monotone=_has_dose_once(parsed.expression),
    )


def _has_dose_once(expression: Expression) -> bool:
    """Then the curve is monotone, since every operation is monotone in each argument wherever it is defined."""
    uses: dict[Expression, int] = {}
    for part in in_order([expression]):
        uses[part] = int(part is DOSE) + sum(uses[argument] for argument in part.arguments)
    return uses[expression] == 1


def confounded(parsed: Parsed, fixed: Mapping[str, float], box: Box, low: float, top: float) -> list[str]:
    """Parameters that no data could tell apart: their gradients are dependent at every θ that was tried."""
    curve = Curve(_family("", parsed, parsed.expression, box), fixed, box)
    doses = column(low + (top - low) * np.union1d(np.linspace(0.02, 1, 30), np.geomspace(1e-5, 1, 20)))
    gradients: Floats = curve.gradient(doses, curve.samples).T
    gradients = gradients[(np.abs(gradients) < 1e100).all(axis=(1, 2))]
    if not len(gradients):
        return []  # it is undefined, which another check reports
    gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1e-300)
    _, singular_values, directions = np.linalg.svd(gradients, full_matrices=False)
    ranks = (singular_values > 1e-11).sum(axis=1)
    next_to_least = singular_values[:, -2 if curve.size > 1 else 0]
    best = np.lexsort((next_to_least, ranks))[-1]  # the θ that tells the parameters apart best
    null_space = directions[best, singular_values[best] <= 1e-11]
    involved = np.abs(null_space).max(axis=0, initial=0) > 1e-4
    return [name for name, flag in zip(curve.parameters, involved, strict=True) if flag]
