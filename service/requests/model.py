"""A request's model and parameter values, checked."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from service.errors import InvalidInputError
from service.requests.formula import MOST_SEARCHED, read_formula
from service.requests.names import check_names, child, choices
from service.requests.span import Span
from service.schemas.inputs import Model
from service.schemas.numbers import SMALLEST
from service.stats.arrays import Floats, column
from service.stats.curves.builtin import FAMILIES
from service.stats.curves.curve import Curve
from service.stats.curves.domain import undefined_at
from service.stats.curves.family import Family
from service.stats.links import IDENTITY, Link


def read_curve(model: Model, span: Span, *, link: Link = IDENTITY) -> Curve:
    return _curve(model.model_dump_json(), span, link)


@lru_cache(maxsize=32)
def _curve(stated: str, span: Span, link: Link) -> Curve:
    """A trial's requests repeat one model, which holds nothing about patients."""
    model = Model.model_validate_json(stated)
    for name, (lower, upper) in model.bounds.items():
        if not upper - lower > max(1e-9 * abs(upper), SMALLEST):
            pointer = child("/model/bounds", name)
            raise InvalidInputError(pointer, "The lower bound must be below the upper. Give [lower, upper].")
    family = read_formula(model, span.low, span.top) if model.name == "formula" else _built_in(model)
    fixed = _read_fixed(model, family, span.top)
    check_names(model.bounds, family.parameters, "/model/bounds", f"a parameter of {family.title}")
    bounds = {name: ends for name, ends in _default_bounds(family, span).items() if name not in fixed}
    for name, (lower, upper) in model.bounds.items():
        pointer = child("/model/bounds", name)
        if name in fixed:
            raise InvalidInputError(pointer, f"`{name}` is also in `model.fixed`. Remove it from one of the two.")
        if name in family.positive and lower < SMALLEST:
            raise InvalidInputError(pointer, f"`{name}` must be positive. Give a lower bound of {SMALLEST:g} or more.")
        bounds[name] = (lower, upper)
    if len(bounds) > MOST_SEARCHED:
        raise InvalidInputError(
            "/model/bounds",
            f"At most {MOST_SEARCHED} parameters can have bounds. Remove those of the parameters that enter "
            "linearly: they are solved exactly, and need none.",
        )
    curve = Curve(
        family=family,
        fixed=fixed,
        bounds={name: bounds[name] for name in family.parameters if name in bounds},
        default_bounds=frozenset(bounds.keys() - model.bounds.keys()),
        link=link,
    )
    if given := [field for field in ("formula", "bounds", "fixed") if getattr(model, field)]:
        _check_defined(curve, span.low, span.top, f"/model/{given[0]}")
    return curve


def _default_bounds(family: Family, span: Span) -> dict[str, tuple[float, float]]:
    """With a dose at a tenth of the floor or less, the floors that follow the doses drop to a hundredth of that dose.

    A dose just under the floor moves nothing: the rules put one there when a pilot's estimate is at the floor.
    """
    floor = span.top * min((ends.lower for ends in family.bounds.values() if ends.follows_doses), default=0)
    drop = span.lowest_active / 100 / floor if 10 * span.lowest_active <= floor * (1 + 1e-9) else 1
    bounds = {}
    for name, ends in family.bounds.items():
        lower = ends.lower * drop if ends.follows_doses else ends.lower
        unit = span.top if ends.in_dose_units else 1
        bounds[name] = _times(lower, unit), _times(ends.upper, unit)
    return bounds


def _read_fixed(model: Model, family: Family, top: float) -> dict[str, float]:
    check_names(model.fixed, [*family.parameters, *family.constants], "/model/fixed", f"a parameter of {family.title}")
    _check_positive(family, model.fixed, "/model/fixed")
    if model.fixed.keys() >= set(family.parameters):
        raise InvalidInputError("/model/fixed", "Every parameter is fixed, so there is nothing to estimate. Free one.")
    for name in model.fixed.keys() & family.constants.keys():
        if family.constants[name] > 1 and model.fixed[name] <= top:  # a default beyond the doses must stay beyond them
            raise InvalidInputError(child("/model/fixed", name), f"`{name}` must exceed the largest dose, {top:g}.")
    return {name: _times(multiple, top) for name, multiple in family.constants.items()} | model.fixed


def _check_positive(family: Family, values: Mapping[str, float], pointer: str) -> None:
    for name, value in values.items():
        if name in family.positive and value < SMALLEST:
            raise InvalidInputError(child(pointer, name), f"`{name}` must be positive.")


def _check_defined(curve: Curve, low: float, top: float, pointer: str) -> None:
    if place := undefined_at(curve, low, top):
        point = ", ".join(f"{name} = {value:.6g}" for name, value in place.items())
        if any(value == 0 for name, value in place.items() if name != "dose"):
            cure = "Keep that parameter's bounds to one side of 0, with a small number in place of 0."
        elif place["dose"] == 0:
            cure = "It needs a limit there if any dose is 0, or for an `effect`, `td` or `ed`. Change it or its bounds."
        else:
            cure = "Keep the bounds and the doses away from there."
        raise InvalidInputError(pointer, f"The curve or its derivatives are undefined or overflow at {point}. {cure}")


def _times(multiple: float, top: float) -> float:
    """So that 1e-4 × 150 is 0.015, and not 0.015000000000000001."""
    return float(f"{multiple * top:.15g}")


def _built_in(model: Model) -> Family:
    if model.formula is not None:
        raise InvalidInputError("/model/name", "To use `formula`, set the name to `formula` too.")
    if model.name not in FAMILIES:
        raise InvalidInputError("/model/name", f"There is no such curve. {choices(model.name, [*FAMILIES, 'formula'])}")
    return FAMILIES[model.name]


def read_values(curve: Curve, values: Mapping[str, float], pointer: str, bounded: Iterable[str]) -> Floats:
    """θ [parameter, 1], with NaN for what is not given. Those named in `bounded` must lie in their bounds."""
    check_names(values, [*curve.parameters, *curve.fixed], pointer, f"a parameter of {curve.family.title}")
    _check_positive(curve.family, values, pointer)
    for name, value in values.items():
        if not math.isclose(value, curve.fixed.get(name, value)):
            raise InvalidInputError(
                child(pointer, name), f"The model holds `{name}` at {curve.fixed[name]:g}. Leave it out, or free it."
            )
        if name in bounded and not curve.bounds[name][0] <= value <= curve.bounds[name][1]:
            lower, upper = curve.bounds[name]
            raise InvalidInputError(
                child(pointer, name),
                f"`{name}` lies outside its bounds, {lower:g} to {upper:g}, so no fit could find it. "
                "Change it, or widen `model.bounds`.",
            )
    return column([values.get(name, np.nan) for name in curve.parameters])


def require(curve: Curve, theta: Floats, needed: Iterable[int], pointer: str, reason: str) -> None:
    for j in needed:
        if np.isnan(theta[j, 0]):
            name = curve.parameters[j]
            raise InvalidInputError(child(pointer, name), f"Give a value for `{name}`: {reason}.")
