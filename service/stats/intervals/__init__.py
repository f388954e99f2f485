"""Confidence intervals. A new method is a file here, and its class in `METHODS`."""

from service.stats.intervals.bootstrap import Bootstrap
from service.stats.intervals.method import Method
from service.stats.intervals.mixture import Mixture
from service.stats.intervals.profile import Profile
from service.stats.intervals.wald import Wald

METHODS: dict[str, type[Method]] = {method.name: method for method in (Wald, Mixture, Profile, Bootstrap)}


def recommended(*, candidates: bool) -> type[Method]:
    """The method that covers best in simulation."""
    return Bootstrap if candidates else Profile
