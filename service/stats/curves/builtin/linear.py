"""The straight line."""

from service.stats.compiled.expression import DOSE, symbols
from service.stats.curves.family import Family

e0, slope = symbols("e0 slope")

LINEAR = Family(
    name="linear", title="Linear", formula="e0 + slope * dose", mean=e0 + slope * DOSE, parameters=("e0", "slope")
)
