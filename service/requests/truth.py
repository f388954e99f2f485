"""A scenario's truth, checked."""

import math

import numpy as np

from service.errors import InvalidInputError
from service.requests.formula import searched_in
from service.requests.model import read_curve, read_values, require
from service.requests.names import child, model_at
from service.requests.scenarios import Setting
from service.requests.span import Span
from service.schemas.inputs import Model
from service.stats.arrays import column
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Truth
from service.stats.curves.scaling import largest_effect, with_effect


def read_truth(setting: Setting, fitted: CurveSet, model: Model | None, span: Span) -> Truth:
    """Only a truth of the fitted `model` must lie within its bounds: another curve is never searched for."""
    pointers = setting.pointers
    if setting.scenario.curve is not None and setting.scenario.curve != model:
        with model_at(pointers["curve"], lambda text: text.replace("`model.", "`curve.")):
            curve = read_curve(_with_bounds(setting.scenario.curve, setting), span, logit=fitted.logit)
        bounded = list(setting.scenario.curve.bounds)
    elif fitted.averaged:
        raise InvalidInputError(
            pointers["curve"],
            'With `candidates`, say which curve the truth follows, such as {"name": "emax"}. For no effect, give '
            '{"name": "linear"} with a `slope` of 0.',
        )
    else:
        curve, bounded = fitted.curves[0], list(fitted.curves[0].bounds)
    truth = Truth(curve, read_values(curve, setting.scenario.truth, pointers["truth"], bounded))
    require(curve, truth.theta, range(curve.size), pointers["truth"], "the simulated responses depend on it")
    if not np.isfinite(truth.mean(column(np.linspace(span.low, span.top, 50)))).all():
        raise InvalidInputError(pointers["truth"], "The curve is undefined or overflows at these values. Change them.")
    return (
        truth
        if setting.scenario.effect is None
        else _stretched(truth, setting.scenario.effect, span, bounded, pointers)
    )


def _stretched(truth: Truth, effect: float, span: Span, bounded: list[str], pointers: dict[str, str]) -> Truth:
    ends = span.low, span.top
    found = with_effect(truth, ends, effect if effect < 0 else math.copysign(effect, largest_effect(truth, ends)))
    if found is None:
        raise InvalidInputError(
            pointers["effect"],
            "The truth cannot be stretched to this effect: it is level, a parameter that would do it is fixed, or a "
            "rate would leave 0 to 1. Give a truth with the shape that you want.",
        )
    values = dict(zip(truth.curve.parameters, found.theta[:, 0].tolist(), strict=True))
    return Truth(truth.curve, read_values(truth.curve, values, pointers["truth"], bounded))


def _with_bounds(model: Model, setting: Setting) -> Model:
    """A formula's parameters need bounds only to be fitted, so a true one gets them close around its values."""
    if model.name != "formula":
        return model
    bounds = dict(model.bounds)
    for name in (name for name in searched_in(model) if name not in bounds):
        if name not in setting.scenario.truth:
            pointer = child(setting.pointers["truth"], name)
            raise InvalidInputError(pointer, f"Give a value for `{name}`: the simulated responses depend on it.")
        value = setting.scenario.truth[name]
        bounds[name] = value - 1e-3 * abs(value), value + 1e-3 * (abs(value) or 1)
    return model.model_copy(update={"bounds": bounds})
