"""All that is believed of the curve before the trial."""

from dataclasses import dataclass
from typing import NamedTuple

from service.stats.bayes.placebo import PlaceboPrior
from service.stats.bayes.shapes import ShapePrior

UNSEEN_TOP_SDS = 2.0  # δ's prior SD, in σ, where a flat one is unsafe because the top dose has no responses


class NormalPrior(NamedTuple):
    mean: float
    sd: float


@dataclass(frozen=True, kw_only=True)
class CurvePrior:
    """On the scale of the link."""

    shapes: ShapePrior
    effect: NormalPrior | None = None  # of δ, the largest effect; None for the default
    placebo: PlaceboPrior | None = None  # of e0; None for the default
