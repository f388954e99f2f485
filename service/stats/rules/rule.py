"""From a pilot to the design of stage 2."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from service.stats.arrays import Floats
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve, Truth
from service.stats.design.implied_guess import implied_guess
from service.stats.design.space import Atoms, Designs, Space
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.posterior import Prior
from service.stats.precision import Precision
from service.stats.rules.evidence import Evidence


@dataclass(frozen=True, kw_only=True, eq=False)
class Beliefs:
    """What was held of the curves before the pilot's responses. What was not stated, the pilot's doses imply."""

    candidates: CurveSet  # those to design for, with their guesses
    stated_priors: tuple[Prior, ...] = ()  # by curve; a median that was not given is NaN
    first_stage: Arms | None = None  # as it was planned; None before there is one

    @cached_property
    def priors(self) -> tuple[Prior, ...]:
        return tuple(
            Prior(median=self._completed(curve, prior.median), sd=prior.sd)
            for curve, prior in zip(self.candidates.curves, self.stated_priors, strict=True)
        )

    @cached_property
    def _guessed_shapes(self) -> dict[Curve, Floats]:
        """Filled as they are asked for: an implied guess takes a search."""
        return {}

    def guessed_shape(self, curve: Curve) -> Floats:
        """φ [searched parameter, 1]"""
        if curve not in self._guessed_shapes:
            self._guessed_shapes[curve] = self._completed(curve, self.guess(curve)[curve.searched])
        return self._guessed_shapes[curve]

    def guess(self, curve: Curve) -> Floats:
        """θ, with NaN where none was given."""
        return self.candidates.listings(curve)[0].guess

    def _completed(self, curve: Curve, phi: Floats) -> Floats:
        return implied_guess(curve, self.first_stage, phi) if self.first_stage else phi


@dataclass(frozen=True, kw_only=True, eq=False)
class Rule(ABC):
    name: ClassVar[str]
    description: ClassVar[str]  # completes "The rule …"
    adapts: ClassVar[bool] = True  # whether the pilot's responses matter
    repeats_pilot: ClassVar[bool] = False  # then it pays no heed to the plan's doses, shares or criterion
    uses_prior: ClassVar[bool] = False
    needs_curves: ClassVar[bool] = True  # whether it designs for curves that are fitted to the pilot
    needs_decision: ClassVar[bool] = False  # then it works on a list of doses, from the Bayesian curve
    uses_keep: ClassVar[bool] = False
    needs_truth: ClassVar[bool] = False  # then only a simulation can run it
    serves_candidates: ClassVar[bool] = True
    without_sigma: ClassVar[str] = ""  # for a rule that needs σ, completes "With no σ its design …"

    beliefs: Beliefs
    space: Space
    endpoint: Endpoint = field(default_factory=Normal)
    truth: Truth | None = None
    keep: int = 2  # active doses, for a rule that selects some

    @abstractmethod
    def design(self, pilots: Evidence, precision: Precision) -> Designs:
        """Stage 2's doses and their shares of the patients, for each pilot of the batch, within `space`.

        The shares sum to 1, and are rounded to whole patients afterwards. A pilot's design must not depend on the
        other pilots, and a rule that ignores the responses may return one design for all.
        """

    def atoms(self, pilots: CurveFits, precision: Precision) -> list[Atoms]:
        """The values of θ for which the design is meant, and at which its efficiency is judged."""
        return [
            Atoms.at(curve, self.or_guess(curve, pilots, pilots.theta_of(curve)), weight)
            for curve, weight in zip(self.curves, pilots.weights(self.curves), strict=True)
        ]

    def or_guess(self, curve: Curve, pilots: CurveFits, theta: Floats) -> Floats:
        """θ, but where the pilot's fit is flat there is no estimate to trust, and the guess stands."""
        flat = pilots.flat[curve]
        if not flat.any():
            return theta
        guess = self.beliefs.guess(curve)
        # Under a link the level sets the variance, so what was not guessed stays where the pilot put it.
        unguessed = np.zeros_like(theta) if curve.link.is_identity else pilots.theta_of(curve)
        guessed = np.where(np.isnan(guess), unguessed, guess)
        guessed[curve.searched] = self.beliefs.guessed_shape(curve)
        return np.where(flat, guessed, theta)

    def seconds(self, pilot_arms: int, *, shared_space: bool = True) -> float:
        """Roughly, for one design at fast precision. `shared_space` is false where the treated patients vary."""
        return 0.0

    @property
    def curves(self) -> tuple[Curve, ...]:
        return self.beliefs.candidates.curves

    @property
    def priors(self) -> tuple[Prior, ...]:
        """By curve; none for a rule that uses none."""
        return self.beliefs.priors if self.uses_prior else ()

    @property
    def largest(self) -> Curve:
        return self.beliefs.candidates.largest

    @property
    def estimates_sigma(self) -> bool:
        return bool(self.without_sigma) and self.endpoint.sigma is None

    def lacks_sigma(self, pilots: Arms) -> bool:
        return self.estimates_sigma and self.endpoint.lacks_sigma(pilots, self.largest.size)
