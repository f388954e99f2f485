"""What describes a curve, whether it is built in or typed as a formula."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from service.stats.compiled.expression import Expression


@dataclass(frozen=True)
class Bounds:
    """Default bounds. Those of a parameter in dose units are multiples of the largest dose."""

    lower: float
    upper: float
    in_dose_units: bool = False
    follows_doses: bool = False  # whether the lower bound drops when doses lie well below it


@dataclass(frozen=True)
class Family:
    name: str
    title: str
    formula: str  # as people read it
    mean: Expression
    parameters: tuple[str, ...]
    bounds: Mapping[str, Bounds] = field(default_factory=dict)  # for each nonlinear parameter
    positive: frozenset[str] = frozenset()  # parameters that must stay above zero
    constants: Mapping[str, float] = field(default_factory=dict)  # defaults, as multiples of the largest dose
    monotone: bool = True
    # For a hyperbola, a + b·dose/(dose + k), the name of k. Its fit and its design have closed forms.
    half_effect_dose: str | None = None
