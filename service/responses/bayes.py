"""The Bayesian curve as the objects of a response. Each function is for a batch of one."""

import numpy as np

from service.responses import parts
from service.schemas import bayes as schemas
from service.stats.arrays import Floats
from service.stats.bayes.checks import Checks
from service.stats.bayes.placebo import PlaceboPrior
from service.stats.bayes.posterior import BayesianCurve, Estimates, Posterior
from service.stats.curves.targets import Target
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
        prior=_prior(protocol.bayes, Checks(protocol.bayes, posterior)),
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


def _prior(bayes: BayesianCurve, checks: Checks | None = None) -> schemas.BayesPrior:
    effect = checks.effect_prior if checks else bayes.effect_prior
    shapes = bayes.prior.shapes
    placebo = bayes.prior.placebo
    return schemas.BayesPrior(
        top_dose=shapes.top,
        ed50=shapes.ed50,
        steep=shapes.steep,
        umbrella=shapes.umbrella,
        effect=schemas.NormalUsed(mean=effect.mean, sd=effect.sd) if effect else None,
        placebo=_placebo_prior(placebo, checks) if placebo else None,
        stage_effect=bayes.stage_effect,
    )


def _placebo_prior(prior: PlaceboPrior, checks: Checks | None) -> schemas.PlaceboPriorUsed:
    return schemas.PlaceboPriorUsed(
        mean=prior.overall_mean,
        sd=prior.overall_sd,
        mixture=[
            schemas.ComponentUsed(weight=share, mean=mean, sd=sd)
            for share, mean, sd in zip(prior.weight, prior.mean, prior.sd, strict=True)
        ],
        robust=prior.robust,
        tau=prior.tau,
        patients=parts.number(checks.patients_borrowed) if checks else None,
        informative_weight=parts.probability(checks.informative_weight) if checks else None,
    )
