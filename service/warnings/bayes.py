"""Warnings about the Bayesian curve and the decision."""

from collections.abc import Iterator, Sequence

import numpy as np

from service.schemas.outputs import ResultWarning
from service.stats.bayes.checks import Checks
from service.stats.bayes.decision import Findings
from service.stats.bayes.normal import top_has_responses
from service.stats.bayes.posterior import BayesianCurve, Posterior
from service.stats.bayes.prior import UNSEEN_TOP_SDS
from service.stats.endpoints.arms import Arms
from service.stats.protocol import Final, Protocol
from service.warnings.catalogue import Code

_CONFLICT = 0.025  # in each tail of what the prior predicts
_MISFIT = 0.001


def about_posterior(protocol: Protocol, posterior: Posterior | None) -> Iterator[ResultWarning]:
    bayes = protocol.bayes
    if bayes is None or posterior is None:
        return
    yield from about_unseen_top(bayes, posterior.blocks)
    checks = Checks(bayes, posterior)
    yield from _about_conflict(checks)
    if (p_value := checks.fit_p_value) < _MISFIT:
        yield Code.LACK_OF_FIT(
            f"The arm means lie further from the Bayesian curve than their errors explain (p = {p_value:.1g}). Its "
            "shapes rise once, or rise and fall once, and its limits and probabilities take that for granted. Check "
            "the data, and read each dose in `comparisons`, which assumes no curve."
        )
    if posterior.is_rough[0]:
        yield Code.POSTERIOR_ROUGH(
            "The data are so precise that the posterior rests on a few of the shapes that were tried, so its limits "
            "are rough and may be too narrow. Fit a `model` for intervals."
        )


def about_unseen_top(bayes: BayesianCurve, blocks: Sequence[Arms], where: str = "") -> Iterator[ResultWarning]:
    top = bayes.prior.shapes.top
    if not (bayes.prior.effect or top_has_responses(blocks, top)[0]):
        sd = f"{bayes.effect_prior.sd:g} in log odds" if bayes.effect_prior else f"{UNSEEN_TOP_SDS:g}σ"
        yield Code.TOP_DOSE_UNSEEN(
            f"The top dose, {top:g}, has no responses{where}, so the curve there is an extrapolation. The largest "
            f"effect then has a normal prior about 0 with an SD of {sd}, and the probabilities lean on it. State "
            "your own as `bayes.effect`."
        )


def _about_conflict(checks: Checks) -> Iterator[ResultWarning]:
    prior = checks.bayes.prior.placebo
    if prior and checks.placebo_tail < _CONFLICT:
        (expected,) = checks.posterior.blocks[0].likelihood.link.response(np.array([prior.overall_mean]))
        yield Code.PRIOR_CONFLICT(
            f"Placebo's mean, {checks.placebo_mean:.4g}, is outside the central 95% of what the prior predicts about "
            f"{expected:.4g}. The informative part keeps a weight of {checks.informative_weight:.2f}, so some of the "
            "difference can pass for an effect of the drug. Compare the answer without `bayes.placebo`. The test "
            "borrows nothing."
        )


def about_chosen_dose(final: Final) -> Iterator[ResultWarning]:
    if final.findings is None or final.claims is None or (dose := _chosen(final.findings)) is None:
        return
    last_stage = final.stages.second or (final.stages.first,)
    if not any(dose in block.dose[block.n > 0] for block in last_stage):
        where = "in stage 2" if final.stages.second else "in the trial"
        yield Code.DOSE_NOT_CLAIMABLE(
            f"The chosen dose, {dose:g}, had no patients {where}, so the closed test cannot claim it, whatever its "
            "effect. Its choice rests on the curve. To keep a dose claimable, give it a `min` in `plan.shares`."
        )


def _chosen(findings: Findings) -> float | None:
    doses = findings.decision.doses
    index = findings.chosen[0]
    return float(doses[index]) if index < doses.size else None
