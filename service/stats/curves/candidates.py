"""The curves that a trial entertains. One model is a set of one, so everything downstream has one form."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats, column
from service.stats.compiled.expression import ZERO, Expression, derivative, number, substitute, symbol
from service.stats.compiled.program import Program, assemble
from service.stats.curves.curve import Curve
from service.stats.links import Link


@dataclass(frozen=True, eq=False)
class Candidate:
    label: str
    curve: Curve
    guess: Floats  # θ, with NaN where none was given
    weight: float = 1.0  # before any data


@dataclass(frozen=True)
class AveragedCurve:
    """The weighted mean of the curves' responses. Its θ is the weights, and then each curve's own θ in turn."""

    mean: Program
    mean_and_slope: Program
    probability: "AveragedCurve | None" = None  # for log odds: the mean of the probabilities that they are those of
    monotone: bool = False

    @classmethod
    def of(cls, mean: Expression, names: list[str], probability: "AveragedCurve | None" = None) -> "AveragedCurve":
        slope = derivative(mean, "dose")
        return cls(mean=assemble([mean], names), mean_and_slope=assemble([mean, slope], names), probability=probability)

    @property
    def response(self) -> "AveragedCurve":
        return self.probability or self


@dataclass(frozen=True, eq=False)
class CurveSet:
    """A curve that is listed with several guesses is fitted once."""

    candidates: tuple[Candidate, ...]
    averaged: bool = True  # False for one model, whose parameters then are the trial's own

    @classmethod
    def of(cls, curve: Curve) -> "CurveSet":
        candidate = Candidate(label=curve.family.name, curve=curve, guess=np.full((curve.size, 1), np.nan))
        return cls((candidate,), averaged=False)

    def __bool__(self) -> bool:
        return bool(self.candidates)

    @property
    def model(self) -> Curve | None:
        """The one curve whose parameters are the trial's own, if there is one."""
        return self.curves[0] if self and not self.averaged else None

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(dict.fromkeys(each.curve for each in self.candidates))

    @property
    def link(self) -> Link:
        return self.candidates[0].curve.link

    @property
    def plain(self) -> "CurveSet":
        return replace(self, candidates=tuple(replace(each, curve=each.curve.plain) for each in self.candidates))

    @property
    def largest(self) -> Curve:
        return max(self.curves, key=lambda curve: curve.size)

    def listings(self, curve: Curve) -> list[Candidate]:
        return [each for each in self.candidates if each.curve is curve]

    @cached_property
    def weights(self) -> Floats:
        """[curve, 1]"""
        return column([np.mean([each.weight for each in self.listings(curve)]) for curve in self.curves])

    def label(self, curve: Curve) -> str:
        """That of its first listing; but `emax1` and `emax2` are fitted as `emax`, if that names nothing else."""
        name = curve.family.name
        own = self.listings(curve)
        namesakes = [each for each in self.candidates if each.label.rstrip("0123456789") == name]
        return name if len(own) > 1 and own == namesakes else own[0].label

    def only(self, curves: Container[Curve]) -> "CurveSet":
        return replace(self, candidates=tuple(each for each in self.candidates if each.curve in curves))

    def apart(self) -> "CurveSet":
        """Each listing as a curve of its own, as it is before any data."""
        if len(self.curves) == len(self.candidates):
            return self
        return replace(self, candidates=tuple(replace(each, curve=replace(each.curve)) for each in self.candidates))

    @cached_property
    def average(self) -> Curve | AveragedCurve:
        if len(self.curves) == 1:
            return self.curves[0]
        total = ZERO
        names = [f"{k}" for k in range(len(self.curves))]
        for k, curve in enumerate(self.curves):
            own = {name: symbol(f"{k}.{name}") for name in curve.parameters}
            held = {name: number(value) for name, value in curve.fixed.items()}
            total += symbol(f"{k}") * substitute(curve.response.family.mean, own | held)
            names += [f"{k}.{name}" for name in curve.parameters]
        average = AveragedCurve.of(total, names)
        predictor = self.link.predictor_expression(total)
        return average if predictor is total else AveragedCurve.of(predictor, names, average)


@dataclass(frozen=True, eq=False, kw_only=True)
class NoCurves(CurveSet):
    """Where the Bayesian curve stands alone, and nothing is fitted by likelihood."""

    candidates: tuple[Candidate, ...] = ()
    averaged: bool = False
    endpoint_link: Link

    @property
    def link(self) -> Link:
        return self.endpoint_link
