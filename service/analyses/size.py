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
from service.warnings.testing import about_future_stage


@dataclass(frozen=True)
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
        if (found := self._powers.get(n)) is None:
            found = self._powers[n] = self.trial.power(self.test, n)
        return schemas.Power(
            mean=np.average(found, weights=self.weights), least=found.min(), by_candidate=found.tolist()
        )

    def half_width(self, n: int) -> schemas.HalfWidth | None:
        if self.target is None:
            return None
        found = np.nan_to_num(self.trial.half_widths(self.target, self.level, n), nan=np.inf)
        return schemas.HalfWidth(  # a curve that fixes the target, as a line does its ED50, is not in the mean
            mean=np.average(found, weights=self.weights * (found > 0)), widest=found.max(), by_candidate=found.tolist()
        )

    def shortfall(self, wanted: schemas.Wanted, n: int) -> float:
        """On a scale where it falls in line with √n."""
        if width := self.half_width(n):
            return 1 - (wanted.half_width or 0) / max(width.mean if wanted.of == "mean" else width.widest, 1e-300)
        power = self.power(n)
        assert power is not None
        return float(
            special.ndtri(wanted.power or 0) - special.ndtri(np.clip(getattr(power, wanted.of), 1e-16, 1 - 1e-16))
        )


@dataclass(frozen=True, kw_only=True)
class SizeAnalysis(Analysis[schemas.SizeResponse]):
    sizing: Sizing


@np.errstate(all="ignore")
def size(request: schemas.SizeRequest) -> SizeAnalysis:
    targets = [request.wanted.target] if request.wanted and request.wanted.target else []
    span = read_span("/doses", FinalPlan(doses=request.doses), None, targets)
    candidates = with_guess(read_curves(request, span), request.guess, "/guess")
    trial = read_trial(request, candidates, span)
    test, target = (
        read_test(request, candidates, span, trial.endpoint),
        read_wanted_target(request, trial, candidates, span),
    )
    sizing = Sizing(trial, floats([each.weight for each in candidates.candidates]), test, target, request.level)

    n = _least(sizing, request.wanted) if request.wanted else _given(trial, request.n or 0)
    power, planned = sizing.power(n), test and trial.contrasts(test, n)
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
    # With no patients an interval is endless, and the power is the test's level.
    of_nobody = (
        1.0
        if sizing.target or not sizing.test
        else float(np.diff(special.ndtri([sizing.test.alpha, wanted.power or 0]))[0])
    )
    if (n := sizing.trial.least_size(partial(sizing.shortfall, wanted), of_nobody, MOST_PATIENTS)) is not None:
        return n
    if width := sizing.half_width(MOST_PATIENTS):
        found = f"a half-width of {width.mean if wanted.of == 'mean' else width.widest:.3g}"
    else:
        found = f"a power of {getattr(sizing.power(MOST_PATIENTS), wanted.of):.1%}"
    raise InvalidInputError(
        "/wanted",
        f"No size can meet this: even the limit of {MOST_PATIENTS:,} patients gives {found}. The effect is too small "
        "beside the noise, or these doses miss where a candidate's effect lies. Check the units, or want less.",
    )
