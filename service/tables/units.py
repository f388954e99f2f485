"""Units of dose: how they are spelt, and which convert to which."""

import re

DOSE_UNIT = re.compile(r"(?:[munp]?(?:g|l|mol|m)|iu|u|units?|%|gy)(?:/[a-z0-9²]+)*")
# Each unit's power of ten, within the families that `dose_unit` converts among.
FAMILIES = ({"g": 0, "mg": -3, "ug": -6, "ng": -9}, {"M": 0, "mM": -3, "uM": -6, "nM": -9, "pM": -12})

_SYNONYMS = {"mcg": "ug", "milligram": "mg", "milligrams": "mg", "mgs": "mg"}
_MOLAR = re.compile(r"([munp]?)(?:m|mol/l)")


def unit_key(text: str) -> str:
    """In lower case, with `u` for micro."""
    text = text.casefold().replace("μ", "u").rstrip(".")
    return "/".join(_SYNONYMS.get(part.strip(), part.strip()) for part in text.split("/"))


def split_unit(key: str) -> tuple[str, str]:
    """A dose's unit, and what follows it: `mg/kg bid` is (`mg/kg`, `bid`), and `nmol/l` is (`nM`, ``)."""
    unit, _, schedule = key.partition(" ")
    molar = _MOLAR.fullmatch(unit)
    unit = f"{molar[1]}M" if molar else _SYNONYMS.get(unit, unit)
    return unit, schedule


def is_dose_unit(key: str) -> bool:
    """A unit, perhaps with a schedule such as `mg bid`. A second number, as in `10 mg x 2`, makes it a label."""
    unit, schedule = split_unit(key)
    return bool(DOSE_UNIT.fullmatch(unit.lower()) and re.fullmatch(r"(?!.*placebo)[a-z ]*|q[0-9]+[hdw]", schedule))


def shared_family(units: set[str]) -> dict[str, int]:
    """The family that holds them all, or none. `ug/kg` converts to `mg/kg`, but not to `mg`."""
    amounts = {unit.partition("/")[0] for unit in units}
    divisors = {unit.partition("/")[2] for unit in units}
    return next((family for family in FAMILIES if amounts <= family.keys() and len(divisors) == 1), {})
