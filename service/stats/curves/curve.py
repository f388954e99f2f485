"""A curve ready to compute with: its free parameters, their box, and programs for its derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, floats
from service.stats.compiled import bulk
from service.stats.compiled.expression import (
    ONE,
    ZERO,
    Expression,
    Op,
    derivative,
    sharing_reciprocals,
    substitute,
)
from service.stats.compiled.program import Program, assemble
from service.stats.curves.family import Family
from service.stats.links import IDENTITY, Link

_PRIMES = np.array([2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29])
_SHARES = np.random.default_rng(0).uniform(size=(16, 64))


@dataclass(frozen=True, eq=False)
class Curve:
    """η(x, θ) = f₀(x, φ) + Σ βⱼ·fⱼ(x, φ).

    The parameters φ that have bounds are searched, on the log scale where the bounds are positive; a
    "position" is φ on that scale. The others, β, are linear and solved exactly.
    """

    family: Family
    fixed: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]
    default_bounds: frozenset[str] = frozenset()  # the parameters whose bounds the user did not choose
    link: Link = IDENTITY  # between η and the mean response

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.family.parameters if name not in self.fixed)

    @property
    def size(self) -> int:
        return len(self.parameters)

    @property
    def monotone(self) -> bool:
        return self.family.monotone

    @property
    def half_effect_dose(self) -> int | None:
        """Where the curve is a hyperbola with all three parameters free, the index of its ED50."""
        name = self.family.half_effect_dose
        return self.parameters.index(name) if name and not self.fixed else None

    @cached_property
    def linear(self) -> Integers:
        """An intercept, if there is one, comes first."""
        return np.array([self.parameters.index(name) for name in self._forms.linear], dtype=np.int64)

    @cached_property
    def nonlinear(self) -> Integers:
        """The searched parameters, less the linear ones that are searched only because they have bounds."""
        return np.flatnonzero([name in self.family.bounds for name in self.parameters])

    @cached_property
    def searched(self) -> Integers:
        return np.flatnonzero([name in self.bounds for name in self.parameters])

    @cached_property
    def box(self) -> Floats:
        """[lower or upper, parameter, 1]"""
        limits = [self.bounds.get(name, (-np.inf, np.inf)) for name in self.parameters]
        return np.array(limits, dtype=float).T[:, :, None].copy()

    @cached_property
    def logged(self) -> Integers:
        """The parameters that are searched on the log scale."""
        return np.flatnonzero(self.box[0, :, 0] > 0)

    @cached_property
    def position_box(self) -> Floats:
        """[lower or upper, searched parameter, 1]"""
        return np.stack([self.position(side[self.searched]) for side in self.box])

    def position(self, phi: Floats) -> Floats:
        position = np.array(phi, dtype=float)
        for k, j in enumerate(self.searched):
            if self.box[0, j, 0] > 0:
                position[k] = np.log(phi[k])
        return position

    def phi(self, position: Floats) -> Floats:
        """The inverse of `position`, exact at the bounds."""
        phi = np.array(position, dtype=float, order="C")
        for k, j in enumerate(self.searched):
            lower, upper = self.box[:, j, 0]
            start, end = self.position_box[:, k, 0]
            if lower > 0:
                phi[k] = np.clip(bulk.exp(phi[k]), lower, upper)
            phi[k][position[k] <= start] = lower
            phi[k][position[k] >= end] = upper
        return phi

    @cached_property
    def stand_ins(self) -> Floats:
        """Values for linear parameters whose size does not matter. They differ, or `top − bottom` would vanish."""
        return floats(np.sqrt(_PRIMES[: self.size, None]))

    def theta(self, phi: Floats, beta: Floats | None = None) -> Floats:
        theta = np.empty((self.size, *phi.shape[1:]))
        theta[self.searched] = phi
        if beta is None:
            beta = self.stand_ins[self.linear].reshape(-1, *[1] * (phi.ndim - 1))
        theta[self.linear] = beta
        return theta

    def completed(self, guess: Floats) -> Floats:
        """With stand-ins for what is NaN."""
        return np.where(np.isnan(guess), self.stand_ins, guess)

    @cached_property
    def samples(self) -> Floats:
        """Values of θ from all over the box, for asking what holds at an ordinary one."""
        start, end = self.position_box
        phi = self.phi(start + (end - start) * _SHARES[self.searched])
        for k, j in enumerate(self.searched):
            if j not in self.logged:  # wide bounds that reach zero are mostly plateau, so look near zero too
                origin = np.clip(0, *self.box[:, j, 0])
                phi[k, ::2] = origin + (phi[k, ::2] - origin) * 1e-7 ** _SHARES[-1 - k, ::2]
        return self.theta(phi, 1 + _SHARES[self.linear])

    def at_bound(self, theta: Floats) -> Floats:
        """[parameter, data set]: −1 at the lower bound, 1 at the upper, and 0 between."""
        return floats(theta >= self.box[1]) - floats(theta <= self.box[0])

    def on_edge(self, theta: Floats) -> Flags:
        """[data set]: whether any parameter is at a bound."""
        found = np.zeros(theta.shape[1], dtype=bool)
        for j in self.searched:
            found |= (theta[j] <= self.box[0, j, 0]) | (theta[j] >= self.box[1, j, 0])
        return found

    @cached_property
    def _forms(self) -> "_Forms":
        searched = tuple(self.parameters[j] for j in self.searched)
        return _forms(self.family.mean, self.parameters, searched, tuple(sorted(self.fixed)))

    @cached_property
    def mean(self) -> Program:
        return self._forms.mean.holding(self.fixed)

    @cached_property
    def mean_and_slope(self) -> Program:
        """η, and its derivative by the dose."""
        return self._forms.mean_and_slope.holding(self.fixed)

    @cached_property
    def gradient(self) -> Program:
        return self._forms.gradient.holding(self.fixed)

    def score(self, scale: Expression = ONE) -> Program:
        """The gradient over the SD of a patient's response, whose outer product is the information.

        `scale` is one over that SD, as an expression in the dose. By default the link implies it.
        """
        return self._linked_score if scale is ONE else self._scaled_gradient(scale)

    @cached_property
    def _linked_score(self) -> Program:
        scale = self.link.root_information(self.family.mean)
        return self.gradient if scale is ONE else self._scaled_gradient(scale)

    def _scaled_gradient(self, scale: Expression) -> Program:
        return self._forms.scaled_gradient(scale).holding(self.fixed)

    # These are not cached, since a curve that held itself would outlive its use until a full collection.
    @property
    def response(self) -> "Curve":
        """The mean response, g⁻¹(η). It serves to evaluate, not to fit."""
        return self if self.link is IDENTITY else self._response

    @property
    def plain(self) -> "Curve":
        """η itself, with no heed to how a response's variance depends on it."""
        return self if self.link is IDENTITY else self._plain

    def seen_through(self, link: Link) -> "Curve":
        """As data with this link see it: estimates of log odds bring their own variances, and counts do not."""
        return self if link is self.link else self.plain

    @cached_property
    def _response(self) -> "Curve":
        mean = self.link.response_expression(self.family.mean)
        return replace(self, family=replace(self.family, mean=mean, half_effect_dose=None), link=IDENTITY)

    @cached_property
    def _plain(self) -> "Curve":
        return replace(self, link=IDENTITY)

    @cached_property
    def hessian(self) -> Program:
        """Row by row."""
        return self._forms.hessian.holding(self.fixed)

    @cached_property
    def basis(self) -> Program:
        """f₁, f₂, … and then f₀."""
        return self._forms.basis.holding(self.fixed)

    @cached_property
    def curvature(self) -> Program:
        """What Newton's method needs beyond the basis: ∂/∂φ, then ∂²/∂φ∂β, then one triangle of ∂²/∂φ∂φ."""
        return self._forms.curvature.holding(self.fixed)

    @cached_property
    def evaluation_seconds(self) -> float:
        """For one dose of one data set, with its share of the least squares.

        Every estimate of a running time comes from the sizes of the problem, never from a clock: they set a job's
        chunks and limits, and the mixture's default draws, which must be the same on every machine.
        """
        ops = self.basis.code[:, 0]
        slow = float(np.isin(ops, (Op.EXP, Op.LOG)).sum())
        return 1e-9 * (0.2 * len(ops) + 0.7 * slow + 0.25 * self.linear.size**2)

    def from_zero(self, low: float, top: float) -> tuple[float, float]:
        """The doses over which its effect is judged: from 0, unless it is not defined there."""
        defined_at_zero = np.isfinite(self.mean(np.zeros((1, 1)), self.samples)).all()
        return (0.0, top) if defined_at_zero else (low, top)

    def format(self, theta: Floats) -> str:
        """The nonlinear parameters, as in "ed50 = 25"."""
        return " and ".join(f"{self.parameters[j]} = {theta[j, 0]:.4g}" for j in self.nonlinear)

    @property
    def is_intercept_plus_shape(self) -> bool:
        """Whether η = β₁·constant + β₂·f(x, φ), as every built-in nonlinear curve is."""
        return self.intercept is not None and self.linear.size == 2 and not self._forms.has_offset

    @property
    def intercept(self) -> int | None:
        """A linear parameter that moves every dose's mean alike, if there is one."""
        return self._forms.intercept


class Truth(NamedTuple):
    """What a simulation draws its responses from."""

    curve: Curve
    theta: Floats

    def mean(self, dose: Floats) -> Floats:
        return floats(self.curve.response.mean(dose, self.theta)[0])

    def is_flat(self, doses: Floats) -> bool:
        return not np.ptp(self.mean(doses[:, None]))


class _Forms:
    """The symbolic work, which all curves of one structure share."""

    def __init__(
        self, mean: Expression, free: tuple[str, ...], searched: tuple[str, ...], fixed: tuple[str, ...]
    ) -> None:
        names = free + fixed
        slope = {name: derivative(mean, name) for name in free}
        intercepts = [name for name in free if name not in searched and slope[name].op is Op.NUMBER]
        linear = [*intercepts, *(name for name in free if name not in (*searched, *intercepts))]
        self.linear = linear
        self.intercept = free.index(intercepts[0]) if intercepts else None
        second = {(a, b): derivative(slope[a], b) for a in free for b in free}
        offset = substitute(mean, dict.fromkeys(linear, ZERO))
        self.has_offset = offset is not ZERO
        self._slopes = list(slope.values())
        self._names = names
        self.mean = assemble([mean], names)
        self.mean_and_slope = assemble([mean, derivative(mean, "dose")], names)
        self.gradient = assemble(list(slope.values()), names)
        self.hessian = assemble(list(second.values()), names)
        self.basis = assemble([*(slope[name] for name in linear), offset], names)
        curvature = [
            *(slope[name] for name in searched),
            *(second[b, a] for a in searched for b in linear),
            *(second[pair] for pair in combinations_with_replacement(searched, 2)),
        ]
        self.curvature = assemble(sharing_reciprocals(curvature), names)

    def scaled_gradient(self, scale: Expression) -> Program:
        return assemble([scale * slope for slope in self._slopes], self._names)


_forms = lru_cache(maxsize=64)(_Forms)
