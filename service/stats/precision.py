"""How hard the statistics work for an answer. The caller chooses: the size of a batch never does."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Precision:
    """Each search keeps its own settings for the two levels, beside the code that uses them."""

    is_full: bool  # fine grids and exact p-values; otherwise coarse ones, whose error is lost in Monte Carlo error
    tolerance: float = 0.0  # the fall in a fit's sum of squares that is not worth another step


FULL = Precision(is_full=True)  # for a real trial


def fast(variance: float = 1.0) -> Precision:
    """For simulated trials. With responses of this variance, a fit is within 1e-4 standard errors of the exact one."""
    return Precision(is_full=False, tolerance=1e-8 * variance)
