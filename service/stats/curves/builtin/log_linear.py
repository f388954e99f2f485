"""The line in log dose. The offset keeps dose 0 finite."""

from service.stats.compiled.expression import DOSE, log, symbols
from service.stats.curves.family import Family

e0, slope, offset = symbols("e0 slope offset")

LOG_LINEAR = Family(
    name="log_linear",
    title="Log-linear",
    formula="e0 + slope * log(dose + offset)",
    mean=e0 + slope * log(DOSE + offset),
    parameters=("e0", "slope"),
    positive=frozenset({"offset"}),
    constants={"offset": 0.01},
)
