"""A scenario's truth, checked."""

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


def read_truth(setting: Setting, fitted: CurveSet, model: Model | None, span: Span) -> Truth:
    """Only a truth of the fitted `model` must lie within its bounds: another curve is never searched for."""
    pointers = setting.pointers
    if setting.curve is not None and setting.curve != model:
        with model_at(pointers["curve"], lambda text: text.replace("`model.", "`curve.")):
            curve = read_curve(_with_bounds(setting.curve, setting), span, logit=fitted.logit)
        bounded = list(setting.curve.bounds)
    elif fitted.averaged:
        raise InvalidInputError(
            pointers["curve"],
            'With `candidates`, say which curve the truth follows, such as {"name": "emax"}. For no effect, give '
            '{"name": "linear"} with a `slope` of 0.',
        )
    else:
        curve, bounded = fitted.curves[0], list(fitted.curves[0].bounds)
    truth = Truth(curve, read_values(curve, setting.truth, pointers["truth"], bounded))
    require(curve, truth.theta, range(curve.size), pointers["truth"], "the simulated responses depend on it")
    if not np.isfinite(truth.mean(column(np.linspace(span.low, span.top, 50)))).all():
        raise InvalidInputError(pointers["truth"], "The curve is undefined or overflows at these values. Change them.")
    return truth


def _with_bounds(model: Model, setting: Setting) -> Model:
    """A formula's parameters need bounds only to be fitted, so a true one gets them close around its values."""
    if model.name != "formula":
        return model
    bounds = dict(model.bounds)
    for name in (name for name in searched_in(model) if name not in bounds):
        if name not in setting.truth:
            pointer = child(setting.pointers["truth"], name)
            raise InvalidInputError(pointer, f"Give a value for `{name}`: the simulated responses depend on it.")
        value = setting.truth[name]
        bounds[name] = value - 1e-3 * abs(value), value + 1e-3 * (abs(value) or 1)
    return model.model_copy(update={"bounds": bounds})
