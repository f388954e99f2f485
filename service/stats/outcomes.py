"""Named outcomes. Each is written once: a route reads it as an attribute, and the simulator tallies it by its name."""

from functools import cached_property
from typing import TypeVar

from service.stats.arrays import Flags, Floats

Value = TypeVar("Value", bound=Flags | Floats | None)


class outcome(cached_property[Value]):
    """Marks a method that gives a value for each trial of a batch, or one that they share, or None for no such outcome.

    Flags are an event, which a trial that has stopped does not have. Numbers are a figure, which is NaN where a trial
    has none. A simulation reports the mean of either under the method's name, once its result has such a field.
    """


class Outcomes:
    def named(self) -> dict[str, Flags | Floats]:
        names = [name for name, member in vars(type(self)).items() if isinstance(member, outcome)]
        return {name: values for name in names if (values := getattr(self, name)) is not None}
