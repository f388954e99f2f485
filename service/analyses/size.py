"""How many patients does a trial of one stage need?"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import special

from service.analyses.analysis import Analysis
from service.errors import InvalidInputError
from service.requests.candidates import read_curves
from service.requests.data import check_patients
from service.requests.guesses import with_guess
from service.requests.size import read_trial, read_wanted_target
from service.requests.span import read_span
from service.requests.testing import read_test
from service.responses import parts
from service.responses.testing import planned_test
from service.schemas import size as schemas
from service.schemas.inputs import FinalPlan
from service.schemas.numbers import MOST_PATIENTS
from service.schemas.simulation import PilotArm
from service.stats.arrays import Floats, floats
from service.stats.curves.targets import Target
from service.stats.testing.contrasts import ContrastTest
from service.stats.testing.size import FixedTrial
from service.warnings.design import about_guess
from service.warnings.size import about_size
from service.warnings.testing import about_future_stage, about_untested_model


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """What a size is judged by."""

    trial: FixedTrial
    weights: Floats  # [truth]
    test: ContrastTest | None
    target: Target | None
    level: float
    _powers: dict[int, Floats] = field(default_factory=dict)  # by size: the search has found the answer's already

    def power(self, n: int) -> schemas.Power | None:
        if self.test is None:
            return None
        if n not in self._powers:
            self._powers[n] = self.trial.power(self.test, n)
        found = self._powers[n]
        return schemas.Power(
            mean=np.average(found, weights=self.weights), least=found.min(), by_candidate=found.tolist()
        )

    def half_width(self, n: int) -> schemas.HalfWidth | None:
        if self.target is None:
            return None
        found = np.nan_to_num(self.trial.half_widths(self.target, self.level, n), nan=np.inf)
        weights = np.where(found > 0, self.weights, 0)  # leaves out a curve that fixes the target, as a line its ED50
        return schemas.HalfWidth(
            mean=np.average(found, weights=weights), widest=found.max(), by_candidate=found.tolist()
        )

    def achieved(self, wanted: schemas.Wanted, n: int) -> float:
        """The half-width or the power that is wanted: the mean over the curves, or the worst."""
        if width := self.half_width(n):
            return width.mean if wanted.of == "mean" else width.widest
        power = self.power(n)
        assert power is not None
        return power.mean if wanted.of == "mean" else power.least

    def shortfall(self, wanted: schemas.Wanted, n: int) -> float:
        """On a scale where it falls in line with √n."""
        achieved = self.achieved(wanted, n)
        if self.target:
            return 1 - (wanted.half_width or 0) / max(achieved, 1e-300)
        return _probit_gap(wanted.power or 0, achieved)

    def shortfall_at_zero(self, wanted: schemas.Wanted) -> float:
        """With no patients an interval is endless, and the power is the test's level."""
        if self.target or self.test is None:
            return 1.0
        return _probit_gap(wanted.power or 0, self.test.alpha)


def _probit_gap(wanted: float, power: float) -> float:
    return float(special.ndtri(wanted) - special.ndtri(np.clip(power, 1e-16, 1 - 1e-16)))


@dataclass(frozen=True, kw_only=True)
class SizeAnalysis(Analysis[schemas.SizeResponse]):
    sizing: Sizing


@np.errstate(all="ignore")
def size(request: schemas.SizeRequest) -> SizeAnalysis:
    targets = [request.wanted.target] if request.wanted and request.wanted.target else []
    span = read_span("/doses", FinalPlan(doses=request.doses), None, targets)
    candidates = with_guess(read_curves(request, span), request.guess, "/guess")
    trial = read_trial(request, candidates, span)
    test = read_test(request, candidates, span, trial.endpoint)
    if request.test and request.test.claims:
        raise InvalidInputError(
            "/test/claims",
            "This size is for the test of any effect, and claims for single doses need more patients. Remove this, "
            "and get the claims' power from `/simulate`.",
        )
    target = read_wanted_target(request, trial, candidates, span)
    weights = floats([each.weight for each in candidates.candidates])
    sizing = Sizing(trial=trial, weights=weights, test=test, target=target, level=request.level)

    n = _least(sizing, request.wanted) if request.wanted else _given(trial, request.n or 0)
    power = sizing.power(n)
    planned = trial.contrasts(test, n) if test else None
    response = schemas.SizeResponse(
        n=n,
        arms=[
            PilotArm(dose=dose, n=int(each))
            for dose, each in zip(trial.doses[:, 0], trial.enrolled(n)[:, 0], strict=True)
        ],
        power=power,
        half_width=sizing.half_width(n),
        candidates=[
            schemas.Assumed(
                label=each.label,
                curve=parts.model(truth.curve),
                truth=dict(zip(truth.curve.parameters, truth.theta[:, 0].tolist(), strict=True)),
                means=means.tolist(),
            )
            for each, truth, means in zip(candidates.candidates, trial.truths, trial.means.T, strict=True)
        ],
        test=planned_test(test, planned) if test and planned else None,
        warnings=[
            *(about_future_stage(planned, "a trial of this size") if planned else ()),
            *about_untested_model(candidates, test),
            *about_guess(candidates, request.guess),
            *about_size(trial, candidates, n, power, precision=bool(target)),
        ],
        provenance=parts.provenance(request),
    )
    return SizeAnalysis(response=response, candidates=candidates, endpoint=trial.endpoint, test=test, sizing=sizing)


def _given(trial: FixedTrial, n: int) -> int:
    check_patients(n, "/n")
    if n < len(trial.doses):
        raise InvalidInputError("/n", f"There are {len(trial.doses)} doses. Give each at least one patient.")
    return n


def _least(sizing: Sizing, wanted: schemas.Wanted) -> int:
    n = sizing.trial.least_size(partial(sizing.shortfall, wanted), sizing.shortfall_at_zero(wanted), MOST_PATIENTS)
    if n is not None:
        return n
    best = sizing.achieved(wanted, MOST_PATIENTS)
    found = f"a half-width of {best:.3g}" if sizing.target else f"a power of {best:.1%}"
    raise InvalidInputError(
        "/wanted",
        f"No size can meet this: even the limit of {MOST_PATIENTS:,} patients gives {found}. The effect is too small "
        "beside the noise, or these doses miss where a candidate's effect lies. Check the units, or want less.",
    )
