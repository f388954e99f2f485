"""How a trial is run: enrolment, the wait for a response, dropout, and drift."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats, widen
from service.stats.curves.curve import Truth


@dataclass(frozen=True)
class Conduct:
    patients_per_week: float | None = None
    weeks_to_response: float = 0.0
    pause: bool = False  # whether enrolment waits for the pilot's last response
    dropout: float = 0.0
    drift: float = 0.0  # added to the last patient's mean, or log odds, and to the others' by their order

    def pending(self, n2: int) -> int:
        """The patients of stage 2 who are enrolled before the pilot's last response is in."""
        return 0 if self.pause else min(n2, math.floor((self.patients_per_week or 0) * self.weeks_to_response + 1e-9))

    def patients(self, n1: int, n2: int) -> tuple[int, int]:
        """In a trial that runs to its end, and in one that stops at the interim."""
        return n1 + n2, n1 + self.pending(n2)

    def weeks(self, n1: int, n2: int) -> tuple[float, float]:
        """To the last response, and to the interim. NaN with no rate of enrolment."""
        rate, wait = self.patients_per_week or math.nan, self.weeks_to_response
        return (n1 + n2) / rate + wait * (1 + self.pause), n1 / rate + wait

    def kept(self, patients: int) -> int:
        return max(round(patients * (1 - self.dropout)), 1)

    def completers(self, n: Floats, size: int, random: np.random.Generator) -> Floats:
        """[arm, trial]. Each block loses its expected number, and who they are is random."""
        left, found = int(n[:, 0].sum()), np.empty((len(n), size))
        others, to_keep = np.full(size, left), np.full(size, self.kept(left))
        for arm, own in enumerate(widen(n, size).astype(np.int64)):
            others = others - own
            kept = random.hypergeometric(own, others, to_keep)
            found[arm], to_keep = kept, to_keep - kept
        return found

    def mean(self, truth: Truth, dose: Floats, start: float, end: float) -> Floats:
        """Over a block that takes this stretch of the enrolment, from 0 to 1, in random order."""
        if not self.drift:
            return truth.mean(dose)
        nodes, weights = np.polynomial.legendre.leggauss(5)
        drifted = truth.curve.mean(dose, truth.theta)[0, :, :, None] + self.drift * (
            start + (end - start) * (nodes + 1) / 2
        )
        return floats((special.expit(drifted) if truth.curve.logit else drifted) @ weights / 2)

    def sd(self, sigma: float, start: float, end: float) -> float:
        """Within such a block, the drift is more noise."""
        return math.hypot(sigma, self.drift * (end - start) / math.sqrt(12))
