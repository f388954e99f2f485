"""The Bayesian curve as the objects of a response. Each function is for a batch of one."""

import math
from collections.abc import Sequence

import numpy as np

from service.responses import parts
from service.schemas import bayes as schemas
from service.stats.arrays import Floats, column
from service.stats.bayes.normal import top_has_responses
from service.stats.bayes.placebo import PlaceboPrior
from service.stats.bayes.posterior import BayesianCurve, Estimates, Posterior
from service.stats.bayes.prior import UNSEEN_TOP_SDS
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.protocol import Protocol


def bayes_result(protocol: Protocol, posterior: Posterior | None, doses: Floats) -> schemas.BayesResult | None:
    if protocol.bayes is None or posterior is None:
        return None
    means = _by_dose(posterior.at_doses(doses, protocol.level, over_placebo=False))
    effects = _by_dose(posterior.at_doses(doses, protocol.level, over_placebo=True))
    return schemas.BayesResult(
        doses=[
            schemas.DosePosterior(dose=dose, mean=mean, effect=effect)
            for dose, mean, effect in zip(doses, means, effects, strict=True)
        ],
        targets=[_target(target, posterior, protocol.level) for target in protocol.targets],
        shapes=_shapes(posterior.each(lambda mixture: mixture.family_weight)[:, 0]),
        prior=_prior(protocol.bayes, posterior),
    )


def prior_result(bayes: BayesianCurve | None) -> schemas.BayesResult | None:
    """Before any data."""
    if bayes is None:
        return None
    return schemas.BayesResult(doses=[], targets=[], shapes=_shapes(bayes.prior.shapes.weights), prior=_prior(bayes))


def _by_dose(found: Estimates) -> list[schemas.Credible]:
    return [
        schemas.Credible(estimate=parts.number(estimate), lower=parts.number(lower), upper=parts.number(upper))
        for estimate, lower, upper in np.hstack(found)
    ]


def _target(target: Target, posterior: Posterior, level: float) -> schemas.TargetPosterior:
    estimate, lower, upper = (parts.number(each[0]) for each in posterior.of_target(target, level))
    return schemas.TargetPosterior(
        **parts.target(target).model_dump(),
        estimate=estimate,
        lower=lower,
        upper=upper,
        reached=parts.probability(posterior.reached(target)[0]) if target.is_dose else None,
    )


def _shapes(weights: Floats) -> schemas.ShapeWeights:
    typical, steep, umbrella = map(parts.probability, weights)
    return schemas.ShapeWeights(typical=typical, steep=steep, umbrella=umbrella)


def _prior(bayes: BayesianCurve, posterior: Posterior | None = None) -> schemas.BayesPrior:
    shapes = bayes.prior.shapes
    placebo = bayes.prior.placebo
    return schemas.BayesPrior(
        top_dose=shapes.top,
        ed50=shapes.ed50,
        steep=shapes.steep,
        umbrella=shapes.umbrella,
        effect=_effect_prior(bayes, posterior.blocks if posterior else ()),
        placebo=_placebo_prior(bayes, placebo, posterior) if placebo else None,
        stage_effect=bayes.stage_effect,
    )


def _effect_prior(bayes: BayesianCurve, blocks: Sequence[Arms]) -> schemas.NormalUsed | None:
    """One that is scaled by σ is given at σ's estimate."""
    if given := bayes.prior.effect:
        return schemas.NormalUsed(mean=given.mean, sd=given.sd)
    if math.isfinite(vague_sd := bayes.endpoint.link.vague_sd):
        return schemas.NormalUsed(mean=0, sd=vague_sd)
    if blocks and not top_has_responses(blocks, bayes.prior.shapes.top)[0]:
        return schemas.NormalUsed(mean=0, sd=UNSEEN_TOP_SDS * math.sqrt(bayes.error_variance(blocks)))
    return None


def _placebo_prior(bayes: BayesianCurve, prior: PlaceboPrior, posterior: Posterior | None) -> schemas.PlaceboPriorUsed:
    patients = weight = None
    if posterior:
        weight = parts.probability(posterior.each(lambda mixture: mixture.informative_weight)[0])
        first = posterior.blocks[0]
        if first.counted or math.isfinite(bayes.endpoint.link.vague_sd):
            of_patient = bayes.endpoint.patient_variance(first, prior.overall_mean, column([0]))[0, 0]
            patients = parts.number(prior.patients(of_patient * bayes.error_variance(posterior.blocks)))
    return schemas.PlaceboPriorUsed(
        mean=prior.overall_mean,
        sd=prior.overall_sd,
        mixture=[
            schemas.ComponentUsed(weight=share, mean=mean, sd=sd)
            for share, mean, sd in zip(prior.weight, prior.mean, prior.sd, strict=True)
        ],
        robust=prior.robust,
        tau=prior.tau,
        patients=patients,
        informative_weight=weight,
    )
