"""What a rule may know of a batch of pilots."""

from dataclasses import dataclass, replace

from service.stats.arrays import Floats
from service.stats.bayes.decision import Findings
from service.stats.endpoints.arms import Arms
from service.stats.fitting.averaging import CurveFits


@dataclass(frozen=True, kw_only=True)
class Evidence:
    arms: Arms
    curve_fits: CurveFits | None = None
    findings: Findings | None = None  # of the decision, where there is one
    sigma: Floats | None = None  # [pilot], as the findings take it
    has_own_level: bool = True  # whether stage 2 will have a level of its own, so that only its differences inform

    @classmethod
    def of_fits(cls, fits: CurveFits) -> "Evidence":
        return cls(arms=fits.arms, curve_fits=fits)

    @property
    def fits(self) -> CurveFits:
        """For a rule that `needs_curves`."""
        assert self.curve_fits is not None
        return self.curve_fits

    def of_member(self, member: int) -> "Evidence":
        """For such a rule: one pilot."""
        fits = self.fits.of_member(member)
        return replace(self, arms=fits.arms, curve_fits=fits)
