"""Doses with their unit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from service.reports.digits import number, printable

_MOST_LISTED = 12


@dataclass(frozen=True)
class DoseUnit:
    text: str = ""  # empty where it is not known

    @classmethod
    def of(cls, given: str | None) -> "DoseUnit":
        """From a user's text. In a report's prose, a backtick would start code."""
        return cls(printable(given).replace("`", "'"))

    @property
    def header(self) -> str:
        return self.after("Dose")

    def after(self, heading: str) -> str:
        return f"{heading} ({self.text})" if self.text else heading

    def amount(self, figures: str) -> str:
        """`4 mg`, or `4`."""
        return f"{figures} {self.text}".rstrip()

    def dose(self, value: float | None) -> str:
        """`4 mg`, or `dose 4`."""
        return self.amount(number(value)) if self.text else f"dose {number(value)}"

    def doses(self, values: Sequence[float]) -> str:
        """`2 and 4 mg`, or `doses 2 and 4`. They ascend."""
        if len(values) == 1:
            return self.dose(values[0])
        if len(values) > _MOST_LISTED:
            return self.amount(f"{len(values)} doses from {number(values[0])} to {number(values[-1])}")
        figures = listed(map(number, values))
        return self.amount(figures) if self.text else f"doses {figures}"


NO_UNIT = DoseUnit()


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last
