"""The Emax curve."""

from service.stats.compiled.expression import DOSE, symbols
from service.stats.curves.family import Bounds, Family

e0, emax, ed50 = symbols("e0 emax ed50")

EMAX = Family(
    name="emax",
    title="Emax",
    formula="e0 + emax * dose / (dose + ed50)",
    mean=e0 + emax * (DOSE / (DOSE + ed50)),
    parameters=("e0", "emax", "ed50"),
    bounds={"ed50": Bounds(1e-4, 10, in_dose_units=True, follows_doses=True)},
    positive=frozenset({"ed50"}),
    half_effect_dose="ed50",
)
