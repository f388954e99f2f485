"""A request's Bayesian curve, checked."""

import math
from collections.abc import Sequence

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.schemas import bayes as schemas
from service.schemas.analyses import TrialRequest
from service.schemas.numbers import MOST_CORRELATED_DOSES
from service.stats.arrays import Floats, floats
from service.stats.bayes.normal import top_has_responses
from service.stats.bayes.placebo import PlaceboPrior, from_binary_trials, from_normal_trials
from service.stats.bayes.posterior import BayesianCurve
from service.stats.bayes.prior import CurvePrior, NormalPrior
from service.stats.bayes.shapes import DEFAULT_ED50, ShapePrior
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.links import Link
from service.stats.precision import FULL
from service.stats.stopping import foresee

_PLACEBO = "/bayes/placebo"
_FURTHEST_ED50 = 1000  # times the top dose, or that part of it
_MOST_LOG_ODDS = 10
_FINEST_SD = 1e-6  # of a prior's distance from the data: the posterior's sums lose their digits under this
# Seconds for each component of the posterior, as measured.
_FOR_A_DOSE = 5e-7
_FOR_A_TARGET = 1.5e-6
_MOST_VALUES = 2 * 10**7  # of the posterior's components at all doses, which are held in memory together


def read_bayes(request: TrialRequest, endpoint: Endpoint, top: float) -> BayesianCurve | None:
    if not request.is_bayesian:
        return None
    given = request.bayes or schemas.Bayes()
    ed50 = given.ed50 or DEFAULT_ED50 * top
    if not top / _FURTHEST_ED50 <= ed50 <= top * _FURTHEST_ED50:
        raise InvalidInputError(
            "/bayes/ed50", f"This is over {_FURTHEST_ED50:,} times from the top dose, {top:g}. Check its unit."
        )
    if given.effect:
        _check_log_odds(given.effect.mean, endpoint.link, "/bayes/effect/mean")
    prior = CurvePrior(
        shapes=ShapePrior(top=top, ed50=ed50, steep=given.steep, umbrella=given.umbrella),
        effect=NormalPrior(given.effect.mean, given.effect.sd) if given.effect else None,
        placebo=_read_placebo(given.placebo, endpoint.link) if given.placebo else None,
    )
    return BayesianCurve(prior=prior, endpoint=endpoint, stage_effect=request.stage_effect is not False)


def _read_placebo(given: schemas.PlaceboPrior, link: Link) -> PlaceboPrior:
    if given.trials:
        return _from_trials(given, given.trials, link)
    if given.mixture:
        weight, mean, sd = floats([(each.weight, each.mean, each.sd) for each in given.mixture]).T
    else:
        weight, mean, sd = np.array([[1], [given.mean], [given.sd]], dtype=float)
    _check_log_odds(float(np.abs(mean).max()), link, _PLACEBO)
    return PlaceboPrior(weight=weight / weight.sum(), mean=mean, sd=sd, robust=given.robust)


def _from_trials(given: schemas.PlaceboPrior, trials: Sequence[schemas.PlaceboTrial], link: Link) -> PlaceboPrior:
    binary = _is_in_log_odds(link)
    for index, trial in enumerate(trials):
        if binary != (trial.responders is not None):
            raise InvalidInputError(
                f"{_PLACEBO}/trials/{index}",
                "For a binary endpoint, give the number of `responders` in place of a `mean` and `sd`."
                if binary
                else 'Responders belong to a binary endpoint. Add "endpoint": "binary", or give a `mean` and `sd`.',
            )
    n = floats([trial.n for trial in trials])
    if binary:
        responders = floats([trial.responders or 0 for trial in trials])
        return from_binary_trials(responders, n, tau=given.tau or 1.0, robust=given.robust, vague_sd=link.vague_sd)
    means, sds = np.array([(trial.mean, trial.sd) for trial in trials], dtype=float).T
    if (lost := sds / np.sqrt(n) < _FINEST_SD**2 * np.abs(means).max()).any():
        raise InvalidInputError(
            f"{_PLACEBO}/trials/{lost.argmax()}/sd", "This is lost in the rounding of the means. Check the units."
        )
    pooled_sd = math.sqrt(np.average(sds**2, weights=np.maximum(n - 1, 1)))
    return from_normal_trials(means, sds**2 / n, tau=given.tau or pooled_sd / 2, robust=given.robust)


def _is_in_log_odds(link: Link) -> bool:
    return not link.is_identity


def _check_log_odds(value: float, link: Link, pointer: str) -> None:
    if _is_in_log_odds(link) and abs(value) > _MOST_LOG_ODDS:
        raise InvalidInputError(pointer, "For a binary endpoint a prior is in log odds. Give −1.39 for a rate of 20%.")


def check_bayes_doses(doses: Floats, pointer: str) -> None:
    """`doses` are all that have responses, or may get some."""
    if np.unique(doses).size > MOST_CORRELATED_DOSES:
        raise LimitExceededError(
            pointer,
            f"With `bayes` or a `decision` the limit is {MOST_CORRELATED_DOSES} distinct doses. List fewer, or round "
            "them so that some coincide.",
        )


def check_bayes_design(bayes: BayesianCurve, blocks: Sequence[Arms], pointer: str) -> None:
    """Whether patients on these doses give a proper posterior. `pointer` is to the first block."""
    prior = bayes.prior
    if prior.placebo is None and all(block.dose.all() for block in blocks):
        raise InvalidInputError(
            pointer,
            "The Bayesian curve measures effects from placebo, and there is no arm at dose 0. Add one, or give its "
            "prior as `bayes.placebo`.",
        )
    if not (bayes.effect_prior or bayes.endpoint.has_sigma or top_has_responses(blocks, prior.shapes.top).all()):
        raise InvalidInputError(
            "/bayes/effect",
            f"The top dose, {prior.shapes.top:g}, has no responses, so a flat prior on the largest effect is unsafe; "
            "and these data have no σ to scale another by. Give its `mean` and `sd`.",
        )


def check_bayes_data(bayes: BayesianCurve, blocks: Sequence[Arms], pointer: str) -> None:
    check_bayes_design(bayes, blocks, pointer)
    _check_levels(bayes, blocks)
    errors = [bayes.endpoint.pure_error(block) for block in blocks]
    if not any(each.df[0] > 0 and each.variance[0] > 0 for each in errors):
        raise InvalidInputError(
            pointer,
            "The Bayesian curve needs the spread within arms, and these data show none. Give each arm's `sd` or `se`, "
            "or a known `sigma`.",
        )
    first = blocks[0]
    placebo = bayes.prior.placebo
    _check_prior_widths(bayes, first)
    if placebo and first.over_placebo:
        raise InvalidInputError(
            _PLACEBO,
            "Differences from placebo have no placebo response to borrow for. Remove this, or send each arm's.",
        )
    if placebo and placebo.robust and not bayes.endpoint.knows_patient_variance(first):
        raise InvalidInputError(
            f"{pointer}/estimates/n",
            "The prior's robust part has the variance of one patient. Give `n`, or set `bayes.placebo.robust` to 0.",
        )


def _check_levels(bayes: BayesianCurve, blocks: Sequence[Arms]) -> None:
    """Whether each block's own level can be told from the effects of its doses."""
    cure = 'Check the doses, or set "stage_effect" to false if no drift is to be feared.'
    if bayes.stage_effect and any(np.isnan(block.mean).any() for block in blocks):
        raise InvalidInputError(
            "/stage_effect",
            "A block of patients shares no dose with the others, so its level cannot be told from its doses' effects "
            f"once they are adjusted. {cure}",
        )
    borrows = bayes.prior.placebo is not None and blocks[0].dose.any()
    side_by_side = any(block.dose.any() and not block.dose.all() for block in blocks)
    if len(blocks) > 1 and not (borrows or side_by_side):
        raise InvalidInputError(
            "/stage_effect",
            f"No stage has placebo beside an active dose, so an effect cannot be told from a shift in level. {cure}",
        )


def _check_prior_widths(bayes: BayesianCurve, first: Arms) -> None:
    in_log_odds = _is_in_log_odds(bayes.endpoint.link)
    if effect := bayes.prior.effect:
        _check_width(effect.sd, 1.0 if in_log_odds else abs(effect.mean), "/bayes/effect/sd")
    if placebo := bayes.prior.placebo:
        distance = 1.0 if in_log_odds else float(np.nanmax(np.abs(first.mean - placebo.mean)))
        _check_width(float(placebo.sd.min()), distance, _PLACEBO)


def _check_width(sd: float, distance: float, pointer: str) -> None:
    if sd < _FINEST_SD * distance:
        raise InvalidInputError(
            pointer,
            f"An SD of {sd:.3g} is too narrow to compute with. Check the unit of this prior's mean, or give an SD of "
            f"{2 * _FINEST_SD * distance:.1g} or more.",
        )


def foresee_posterior(bayes: BayesianCurve, *, doses: int, targets: int) -> None:
    components = bayes.components(FULL)
    if not bayes.endpoint.link.is_identity and components * doses > _MOST_VALUES:
        raise LimitExceededError(
            _PLACEBO,
            f"With this prior a binary endpoint is limited to {_MOST_VALUES // components} doses. List fewer, or give "
            "the prior as one `mean` and `sd`.",
        )
    foresee(components * (doses * _FOR_A_DOSE + targets * _FOR_A_TARGET))
