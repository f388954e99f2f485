"""The parabola."""

from service.stats.compiled.expression import DOSE, symbols
from service.stats.curves.family import Family

e0, b1, b2 = symbols("e0 b1 b2")

QUADRATIC = Family(
    name="quadratic",
    title="Quadratic",
    formula="e0 + b1 * dose + b2 * dose^2",
    mean=e0 + b1 * DOSE + b2 * (DOSE * DOSE),
    parameters=("e0", "b1", "b2"),
    monotone=False,
)
