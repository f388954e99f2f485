"""The sigmoid Emax curve, also called Hill's or the four-parameter log-logistic."""

from service.stats.compiled.expression import DOSE, at_zero, exp, log, symbols
from service.stats.curves.family import Bounds, Family

e0, emax, ed50, hill = symbols("e0 emax ed50 hill")

SIGMOID_EMAX = Family(
    name="sigmoid_emax",
    title="Sigmoid Emax",
    formula="e0 + emax * dose^hill / (dose^hill + ed50^hill)",
    # As a ratio, so that no unit of dose can make a power overflow.
    mean=e0 + emax * at_zero(0, 1 / (1 + exp(hill * (log(ed50) - log(DOSE))))),
    parameters=("e0", "emax", "ed50", "hill"),
    bounds={"ed50": Bounds(1e-4, 10, in_dose_units=True, follows_doses=True), "hill": Bounds(0.5, 10)},
    positive=frozenset({"ed50", "hill"}),
)
