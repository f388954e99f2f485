"""The logistic curve. Its e0 is the lower plateau, not the response at dose 0."""

from service.stats.compiled.expression import DOSE, exp, symbols
from service.stats.curves.family import Bounds, Family

e0, emax, ed50, delta = symbols("e0 emax ed50 delta")

LOGISTIC = Family(
    name="logistic",
    title="Logistic",
    formula="e0 + emax / (1 + exp((ed50 - dose) / delta))",
    mean=e0 + emax / (1 + exp((ed50 - DOSE) * (1 / delta))),
    parameters=("e0", "emax", "ed50", "delta"),
    bounds={
        "ed50": Bounds(0.001, 1.5, in_dose_units=True, follows_doses=True),
        "delta": Bounds(0.01, 0.5, in_dose_units=True, follows_doses=True),
    },
    positive=frozenset({"delta"}),
)
