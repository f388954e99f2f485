"""How a trial is run: enrolment, the wait for a response, dropout, and drift."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.stats import quantiles
from service.stats.arrays import Flags, Floats, floats
from service.stats.design.rounding import whole_patients
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.random_numbers import BlockNumbers, Use
from service.stats.simulation.scenario import Scenario

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class Period(NamedTuple):
    """The part of the enrolment that a block takes, from 0 at the first patient to 1 at the last who was planned."""

    start: float
    end: Floats  # [trial]


@dataclass(frozen=True, kw_only=True)
class Conduct:
    patients_per_week: float | None = None
    weeks_to_response: float = 0.0
    pause: bool = False  # whether enrolment waits for the pilot's last response
    dropout: float = 0.0
    drift: float = 0.0  # added to the last patient's mean, or log odds, and to the others' by their order

    def pending(self, n2: int) -> int:
        """The patients of stage 2 who are enrolled before the pilot's last response is in."""
        if self.pause:
            return 0
        return min(n2, math.floor((self.patients_per_week or 0) * self.weeks_to_response + 1e-9))

    def pending_arms(self, first_stage: Arms, n2: int) -> Arms | None:
        """They are enrolled under the pilot's allocation."""
        if not (count := self.pending(n2)):
            return None
        return unobserved(first_stage.dose, whole_patients(first_stage.n / first_stage.patients, count))

    def weeks(self, patients: Floats, *, after_interim: Flags | bool) -> Floats:
        """To the last response of so many patients. NaN with no rate of enrolment."""
        waits = 1 + np.logical_and(self.pause, after_interim)
        return floats(patients / (self.patients_per_week or math.nan) + waits * self.weeks_to_response)

    def kept(self, patients: Floats) -> Floats:
        return floats(np.clip(np.round(patients * (1 - self.dropout)), 1, patients))

    def completers(self, enrolled: Arms, numbers: BlockNumbers) -> Arms:
        """Each block loses its expected number, and who they are is random: multivariate hypergeometric."""
        if not self.dropout:
            return enrolled
        uniform = numbers.uniform(Use.DROPOUT)
        lost = np.empty(uniform.shape)
        in_later_arms = enrolled.n.sum(axis=0)
        to_lose = in_later_arms - self.kept(in_later_arms)
        for arm, n in enumerate(enrolled.n):
            in_later_arms = in_later_arms - n
            lost[arm] = quantiles.hypergeometric(uniform[arm], marked=n, others=in_later_arms, drawn=to_lose)
            to_lose = to_lose - lost[arm]
        return Arms.enrolled(enrolled.dose, enrolled.n - lost)

    def mean(self, scenario: Scenario, dose: Floats, period: Period) -> Floats:
        """Over a block whose patients come in random order."""
        if not self.drift:
            return scenario.mean(dose)
        times = period.start + (period.end[:, None] - period.start) * (_NODES + 1) / 2
        drifted = scenario.predictor(dose)[:, :, None] + self.drift * times
        return floats(scenario.endpoint.link.response(drifted) @ _WEIGHTS / 2)

    def sd(self, scenario: Scenario, dose: Floats, period: Period) -> Floats:
        """Within such a block, the drift is more noise."""
        return floats(np.hypot(scenario.sd(dose), self.drift * (period.end - period.start) / math.sqrt(12)))
