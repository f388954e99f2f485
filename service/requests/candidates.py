"""A request's model or candidates, as the set of curves that the trial entertains."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from service.errors import InvalidInputError
from service.requests.data import check_fittable
from service.requests.endpoint import named_endpoint
from service.requests.guesses import read_guess
from service.requests.model import read_curve
from service.requests.names import model_at, of_candidate
from service.requests.span import Span
from service.schemas import candidates as schemas
from service.schemas.analyses import ModelRequest
from service.schemas.inputs import Model
from service.stats.arrays import Floats, column
from service.stats.curves.candidates import Candidate, CurveSet, NoCurves
from service.stats.curves.curve import Curve
from service.stats.links import IDENTITY, Link
from service.stats.rules.rule import Rule


def read_curves(request: ModelRequest, span: Span, planned: Span | None = None) -> CurveSet:
    """`planned` has the doses that were known before the interim, which alone may shape the standard set."""
    link = named_endpoint(request.endpoint).link
    if request.model is not None:
        return CurveSet.of(read_curve(request.model, span, link=link))
    if isinstance(request.candidates, list):
        return _read_listed(request.candidates, span, link=link)
    return standard_curves(span, planned or span, link=link) if request.candidates else NoCurves(endpoint_link=link)


def or_usual_curve(curves: CurveSet, kinds: Iterable[type[Rule]], span: Span) -> CurveSet:
    """Where a rule designs for a curve and the request has none, it is the default `model`."""
    if curves or not any(kind.needs_curves for kind in kinds):
        return curves
    return CurveSet.of(read_curve(Model(), span, link=curves.link))


@lru_cache(maxsize=32)
def standard_curves(span: Span, planned: Span, *, link: Link = IDENTITY) -> CurveSet:
    top = planned.top
    # Each is a label, the curve's name, and the guess.
    shapes: list[tuple[str, str, dict[str, float]]] = [
        ("linear", "linear", {}),
        ("emax", "emax", {"ed50": 0.19 * top}),
    ]
    if planned.lowest_active <= top / 16:  # doses that are spaced by ratios expect an effect far below the top one
        shapes.append(("early_emax", "emax", {"ed50": planned.lowest_active}))
    shapes += [
        ("sigmoid_emax", "sigmoid_emax", {"ed50": 0.44 * top, "hill": 3}),
        ("exponential", "exponential", {"delta": 0.5 * top}),
        ("quadratic", "quadratic", {"b1": 1 / top, "b2": -0.75 / top**2}),  # its peak is at two thirds of the top
    ]
    curves = {name: read_curve(Model(name=name), span, link=link) for _, name, _ in shapes}
    candidates = []
    for label, name, guess in shapes:
        theta = column([guess.get(each, np.nan) for each in curves[name].parameters])
        candidates.append(Candidate(label, curves[name], theta))
    return CurveSet(tuple(candidates))


def _read_listed(given: Sequence[schemas.Candidate], span: Span, *, link: Link) -> CurveSet:
    curves: dict[str, Curve] = {}
    candidates = []
    for index, (each, label) in enumerate(zip(given, _labels(given), strict=True)):
        model = Model(**each.model_dump(include=set(Model.model_fields)))
        stated = json.dumps(model.model_dump(), sort_keys=True)
        with model_at(f"/candidates/{index}", of_candidate):
            # Candidates that differ only in their guess share one curve, which is fitted once.
            curve = curves.setdefault(stated, read_curve(model, span, link=link))
            guess = read_guess(curve, each.guess, "/model/guess")
        candidates.append(Candidate(label, curve, guess, each.weight))
    return CurveSet(tuple(candidates))


def _labels(given: Sequence[schemas.Candidate]) -> list[str]:
    """A candidate with no label goes by its curve's name, with a number if there are several such."""
    unlabelled = Counter(each.name for each in given if not each.label)
    seen = Counter[str]()
    labels: list[str] = []
    for index, each in enumerate(given):
        if each.label:
            label = each.label
        else:
            seen[each.name] += 1
            label = f"{each.name}{seen[each.name]}" if unlabelled[each.name] > 1 else each.name
        if label in labels:
            raise InvalidInputError(
                f"/candidates/{index}/label", "Another candidate has this label. Give each its own."
            )
        labels.append(label)
    return labels


def passing(curves: CurveSet, check: Callable[[Curve], None]) -> CurveSet:
    """The curves that `check` does not refuse. If it refuses all, its refusal of the simplest stands."""
    refusals = {}
    for curve in curves.curves:
        try:
            check(curve)
        except InvalidInputError as error:
            refusals[curve] = error
    if not refusals:
        return curves
    if kept := set(curves.curves) - refusals.keys():
        return curves.only(kept)
    refusal = refusals[min(refusals, key=lambda curve: curve.size)]
    if curves.averaged:
        raise InvalidInputError(refusal.pointer, of_candidate(refusal.detail))
    raise refusal


def fittable(curves: CurveSet, dose: Floats, pointer: str, what: str) -> CurveSet:
    return passing(curves, lambda curve: check_fittable(curve, dose, pointer, what))


def before_data(request: ModelRequest, curves: CurveSet) -> CurveSet:
    """Each listing stands alone. The standard set has no response rates, so its designs cannot allow for them."""
    return (curves.plain if request.candidates == "standard" else curves).apart()
