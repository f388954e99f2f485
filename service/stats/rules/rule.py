"""From a pilot to the design of stage 2. One implementation serves the interim, the mixture and simulation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from service.stats.curves.curve import Curve, Truth
from service.stats.design.space import Atoms, Designs, Space
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.posterior import Prior


@dataclass(frozen=True)
class Rule(ABC):
    """`pilots` is a batch with its fits."""

    name: ClassVar[str]
    description: ClassVar[str]  # completes "The rule …"
    adapts: ClassVar[bool] = True  # whether the pilot's responses matter
    repeats_pilot: ClassVar[bool] = False  # then it pays no heed to the plan's doses, shares or criterion
    uses_prior: ClassVar[bool] = False
    needs_truth: ClassVar[bool] = False  # then only a simulation can run it
    serves_candidates: ClassVar[bool] = True
    without_sigma: ClassVar[str] = ""  # for a rule that needs σ, completes "With no σ its design …"

    curves: tuple[Curve, ...]  # to design for
    space: Space
    endpoint: Endpoint = field(default_factory=Normal)
    priors: tuple[Prior, ...] = ()  # by curve
    truth: Truth | None = None

    @abstractmethod
    def design(self, pilots: CurveFits) -> Designs: ...

    def atoms(self, pilots: CurveFits) -> list[Atoms]:
        """The values of θ for which the design is meant, and at which its efficiency is judged."""
        pairs = zip(self.curves, pilots.weights(self.curves), strict=True)
        return [Atoms.at(curve, pilots.theta_of(curve), weight) for curve, weight in pairs]

    def seconds(self, pilot_arms: int) -> float:
        """Roughly, for one design of a batch."""
        return 0.0

    def for_flat_pilot(self) -> "Rule":
        """What to apply when a guess stands in for the estimate."""
        return self

    @property
    def largest(self) -> Curve:
        return max(self.curves, key=lambda curve: curve.size)

    @property
    def estimates_sigma(self) -> bool:
        return bool(self.without_sigma) and self.endpoint.sigma is None

    def lacks_sigma(self, pilots: Arms) -> bool:
        return self.estimates_sigma and self.endpoint.lacks_sigma(pilots, self.largest.size)
