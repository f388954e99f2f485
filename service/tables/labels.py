"""Treatment labels, such as `Placebo` and `Drug X 10 mg`."""

import re
from typing import NamedTuple

from service.tables.grid import Cell, text_of
from service.tables.numbers import looks_numeric, rough_value, unit_in
from service.tables.units import is_dose_unit

COMPARATOR = re.compile(r"comparator|(?:active|positive)[ -]control", re.I)

_LONGEST = 200
_SCHEDULE = r"qd|od|bid|bd|tid|qid|qw|qhs|q[0-9]+[hdw]|(?:once |twice )?(?:daily|weekly)"
_PLACEBO = re.compile(
    rf"(?:matching )?(?:placebo|pbo|plac|plb)(?: arm| group| (?:{_SCHEDULE})| ?\(?0 ?[a-zµμ/]*\)?)?"
    r"|0 ?[a-zµμ/]* \(placebo\)",
    re.I,
)
_CONTROL = re.compile(
    r"(?:(?:vehicle|negative|untreated) )?(?:vehicle|control|ctrl|saline|sham|untreated)(?: group| arm)?"
)
_ARM_SIZE = re.compile(r" ?[(\[] ?n ?= ?([0-9]{1,9}) ?[)\]]$", re.I)
_AMOUNT = re.compile(
    r"(?:^|(?<=[ (_:]))((?:0(?![0-9])|[1-9][0-9]*)(?:[.,][0-9]+)* ?[^\W\d_]*%?(?:/[^\W_]+)*)(?=$|[ )_,])"
)
# Around an amount, these make it a range, a limit, a titration, a combination, a dummy or a confidence level.
_NOT_ONE_DOSE = re.compile(
    r"[<>≤≥+&/×→]|placebo|\bpbo\b|\b(?:to|or|and|then|plus|with)\b|\b[0-9]+ ?x\b|\bx ?[0-9]|^[0-9]+\b| [0-9.,]+ ?-$"
    r"|^(?:confidence|credible|ci)\b"
)
# Words that tell a drug's arms apart, and name no other drug.
_RANK = re.compile(
    r"\b(?:(?:arm|group|cohort|panel|part|level|stage|dose) ?(?:[0-9]+|[a-z]|[ivx]+)|very|low(?:er|est)?"
    r"|high(?:er|est)?|mid(?:dle)?|med(?:ium)?|intermediate|top|escalation|expansion|doses?|arm|group)\b"
)


class Label(NamedTuple):
    amount: Cell  # such as `10 mg`
    drug: str  # the rest of the label, in lower case: the drug, and any schedule


def is_placebo(text: str) -> bool:
    return len(text) <= _LONGEST and _PLACEBO.fullmatch(_ARM_SIZE.sub("", text)) is not None


def is_control(text: str) -> bool:
    """Placebo, or a word that is usually dose 0 but is never taken for it unasked."""
    return is_placebo(text) or _CONTROL.fullmatch(text.casefold()) is not None


def is_untreated(text: str) -> bool:
    """What ADaM gives as the actual treatment of a patient who had none."""
    return text.casefold() in ("not treated", "not assigned", "screen failure", "unplanned treatment")


def arm_size(cell: Cell) -> int | None:
    """The 40 of `Placebo (N=40)`."""
    match = _ARM_SIZE.search(text_of(cell)[:_LONGEST])
    return int(match[1]) if match else None


def names_schedule(words: str) -> bool:
    """`bid` or `per day` after a unit is part of it, and a drug's name is not."""
    return re.search(rf"\b(?:{_SCHEDULE}|per|day|week)\b", words) is not None


def without_schedule(name: str) -> str:
    return " ".join(re.sub(rf"\b(?:{_SCHEDULE})\b", " ", name).split())


def is_zero(dose: Cell) -> bool:
    return rough_value(dose) == 0 or is_placebo(text_of(dose))


def parse_label(cell: Cell) -> Label | None:
    """A cell that gives exactly one dose. A bare number is a label with no drug."""
    if isinstance(cell, float):
        return Label(amount=cell, drug="")
    text = _ARM_SIZE.sub("", text_of(cell)) if len(text_of(cell)) <= _LONGEST else ""
    if looks_numeric(text) and (not unit_in(text) or is_dose_unit(unit_in(text))):
        return Label(amount=text, drug="")
    amounts = [match for match in _AMOUNT.finditer(text) if is_dose_unit(unit_in(match[1]))]
    if len(amounts) != 1:
        return None
    (amount,) = amounts
    before = text[: amount.start()].casefold().strip()
    after = text[amount.end() :].casefold().strip()
    if _NOT_ONE_DOSE.search(before) or _NOT_ONE_DOSE.search(after) or re.fullmatch(r"[-.,~(]+", before):
        return None
    return Label(amount=amount[1], drug=_without_rank(f"{before} {after}"))


def amount_in(cell: Cell) -> Cell:
    """The part of a dose cell that is to be read as a number."""
    label = parse_label(cell)
    return label.amount if label else cell


def states_dose(cell: Cell) -> bool:
    """Placebo, or a dose with its unit. A bare number may be a code."""
    label = parse_label(cell)
    return is_placebo(text_of(cell)) or bool(label and unit_in(label.amount))


def drug_of(cell: Cell, dose: Cell) -> str:
    """What a treatment's name says besides its dose: `abc` for `ABC 10 mg`, `ABC 10` and `ABC low dose`."""
    if label := parse_label(cell):
        return label.drug
    value = rough_value(dose)
    text = text_of(cell)[:_LONGEST].casefold()

    def blank_if_dose(number: re.Match[str]) -> str:
        return " " if rough_value(number[0]) == value else number[0]

    return _without_rank(re.sub(r"[0-9]+(?:[.,][0-9]+)?(?:[mun]?g\b)?", blank_if_dose, text))


def _without_rank(text: str) -> str:
    return " ".join(_RANK.sub(" ", re.sub(r"[\W_]+", " ", text)).split())
