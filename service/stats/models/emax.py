"""The Emax curve, and its D-optimal design in closed form."""

from service.stats.arrays import Floats
from service.stats.expression import DOSE, symbols
from service.stats.models.family import Bounds, Family

e0, emax, ed50 = symbols("e0 emax ed50")

EMAX = Family(
    name="emax",
    title="Emax",
    formula="e0 + emax * dose / (dose + ed50)",
    mean=e0 + emax * (DOSE / (DOSE + ed50)),
    parameters=("e0", "emax", "ed50"),
    bounds={"ed50": Bounds(1e-4, 10, in_dose_units=True)},
    positive=frozenset({"ed50"}),
)


def middle_dose(ed50: Floats, low: float, high: float) -> Floats:
    """The D-optimal design has a third of the patients here, and a third at each end (the paper's x*)."""
    return (high * (low + ed50) + low * (high + ed50)) / (low + high + 2 * ed50)
