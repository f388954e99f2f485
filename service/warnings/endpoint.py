"""Warnings about binary data and estimates."""

from collections.abc import Iterator, Sequence

import numpy as np

from service.requests.estimates import lacks_placebo_size
from service.requests.names import listing
from service.schemas.analyses import DataRequest, ModelRequest
from service.schemas.outputs import ResultWarning
from service.schemas.stages import Estimates, Stage
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.estimates import FEWEST_BY_ARM, SMALL_BY_ARM
from service.stats.fitting.averaging import CurveFits
from service.warnings.catalogue import Code

_IGNORED = 100  # times the least standard error: ten thousand times the patients, were sizes the cause


def about_penalty(candidate_fits: CurveFits) -> Iterator[ResultWarning]:
    penalised = [
        candidate_fits.curves.label(each.curve) for each in candidate_fits.estimates if each.fits.penalty is not None
    ]
    if penalised:
        yield Code.FIT_PENALISED(
            f"For {listing(penalised)}, the likelihood has no finite maximum: arms at 0% or 100% let the log odds run "
            "off. So as many patients as the curve has parameters were added, half of them responders, spread over the "
            "arms by their sizes. That pulls the estimates and intervals towards 50%. The test, the deviance and AIC "
            "use the data as they are."
        )


def about_stages(request: DataRequest, stages: Sequence[Stage]) -> Iterator[ResultWarning]:
    responses = [each.response for stage in stages for each in stage.patients or ()]
    if request.endpoint is None and len(responses) > 9 and set(responses) == {0, 1}:
        yield Code.LOOKS_BINARY(
            'Every response is 0 or 1, and they were analysed as normal. If they are binary, add "endpoint": "binary".'
        )
    for stage in stages:
        if stage.estimates:
            yield from _about_errors(stage.estimates)


def _about_errors(given: Estimates) -> Iterator[ResultWarning]:
    errors = np.sqrt(np.diag(given.covariance))
    vague = np.compress(errors > _IGNORED * errors.min(), given.doses)
    if vague.size:
        yield Code.ESTIMATE_IGNORED(
            f"The standard error at dose {', '.join(f'{dose:g}' for dose in vague)} is over {_IGNORED} times that at "
            f"dose {given.doses[errors.argmin()]:g}, so the fit and the test all but ignore that estimate. A logistic "
            "regression gives such an error to an arm at 0% or 100%, which in truth says much: send the counts of "
            "responders instead, or use a penalised regression such as Firth's."
        )


def about_pilot_size(pilot: Stage, arms: Arms) -> Iterator[ResultWarning]:
    if pilot.estimates and lacks_placebo_size(pilot.estimates):
        yield Code.PLACEBO_SIZE_ASSUMED(
            f"`n` has no entry for placebo, so it was taken to have {arms.n[0, 0]:.0f} patients, the mean of the other "
            "arms. That bears on the design and on stage 1's default weight. Put its number first in `n`."
        )


def about_rates(request: ModelRequest) -> Iterator[ResultWarning]:
    """For a design before any data."""
    if request.endpoint == "binary" and request.candidates == "standard":
        yield Code.RATES_UNKNOWN(
            "The standard set has shapes and no response rates, so the design before data takes every dose to have "
            "the same variance. That is close for rates from 20 to 80%. Otherwise list the candidates, each with a "
            "`guess` of all its parameters, in log odds."
        )


def about_weights(candidate_fits: CurveFits) -> Iterator[ResultWarning]:
    """The weights are treated as known, and with many small arms their errors add up."""
    arms = candidate_fits.arms
    df = candidate_fits.endpoint.df(arms, 0)[0]
    if candidate_fits.endpoint.weighs_by_arm and len(arms.dose) > 2 * df:
        yield Code.WEIGHTS_UNCERTAIN(
            f"`by_arm` estimates {len(arms.dose)} variances, some on {df:.0f} degrees of freedom. An arm that is close "
            "by chance then weighs too much: the test loses power in allowing for that, and intervals are too narrow. "
            "Transform the response so that one variance serves, or model the variances and send `estimates`."
        )


def about_stage2(endpoint: Endpoint, pilot: Arms, stage2: Arms) -> Iterator[ResultWarning]:
    """For a design, whose data `/final` will have to take in the pilot's form."""
    small = stage2.dose[stage2.n < SMALL_BY_ARM]
    if endpoint.weighs_by_arm and small.size:
        doses = ", ".join(f"{dose:.4g}" for dose in small)
        yield Code.WEIGHTS_UNCERTAIN(
            f"Stage 2 has under {SMALL_BY_ARM} patients at dose {doses}. With `by_arm` their variances are poorly "
            f"known, and its test leaves out any arm of under {FEWEST_BY_ARM}. Give each such dose a `min` in "
            "`plan.shares`, or a `max` of 0."
        )
    if pilot.over_placebo and stage2.dose.all():
        yield Code.NO_PLACEBO(
            "Stage 2 has no placebo arm, so it could give no differences from placebo, and the pilot's arm must not be "
            "used twice. Give dose 0 a `min` in `plan.shares`."
        )
