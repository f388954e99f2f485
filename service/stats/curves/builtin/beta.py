"""The beta curve, which rises to a peak of emax and falls back to e0 at `scale`."""

from service.stats.compiled.expression import DOSE, at_zero, exp, log, symbols
from service.stats.curves.family import Bounds, Family

e0, emax, delta1, delta2, scale = symbols("e0 emax delta1 delta2 scale")
_log_peak = delta1 * log(delta1) + delta2 * log(delta2) - (delta1 + delta2) * log(delta1 + delta2)

BETA = Family(
    name="beta",
    title="Beta",
    formula="e0 + emax * (delta1 + delta2)^(delta1 + delta2) / (delta1^delta1 * delta2^delta2)"
    " * (dose / scale)^delta1 * (1 - dose / scale)^delta2",
    mean=e0 + emax * at_zero(0, exp(delta1 * log(DOSE / scale) + delta2 * log(1 - DOSE / scale) - _log_peak)),
    parameters=("e0", "emax", "delta1", "delta2"),
    bounds={"delta1": Bounds(0.05, 4), "delta2": Bounds(0.05, 4)},
    positive=frozenset({"delta1", "delta2", "scale"}),
    constants={"scale": 1.2},
    monotone=False,
)
