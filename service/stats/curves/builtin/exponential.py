"""The exponential curve."""

from service.stats.compiled.expression import DOSE, exp, symbols
from service.stats.curves.family import Bounds, Family

e0, e1, delta = symbols("e0 e1 delta")

EXPONENTIAL = Family(
    name="exponential",
    title="Exponential",
    formula="e0 + e1 * (exp(dose / delta) - 1)",
    mean=e0 + e1 * (exp(DOSE / delta) - 1),
    parameters=("e0", "e1", "delta"),
    bounds={"delta": Bounds(0.1, 2, in_dose_units=True)},
    positive=frozenset({"delta"}),
)
