"""The distribution that a standardised error is referred to."""

from dataclasses import dataclass

from scipy import special

from service.stats.arrays import Floats


@dataclass(frozen=True)
class Reference:
    level: float
    df: int | None  # Student's t on these degrees of freedom; None, the normal, when σ is known

    @property
    def tail(self) -> float:
        return (1 - self.level) / 2

    @property
    def critical(self) -> float:
        return -float(special.ndtri(self.tail) if self.df is None else special.stdtrit(self.df, self.tail))

    def beyond(self, z: Floats) -> Floats:
        return special.ndtr(-z) if self.df is None else special.stdtr(self.df, -z)
