"""Numbers, fits and designs as the objects of a response."""

import hashlib
import math
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version

import numpy as np
from pydantic import BaseModel

from service import __version__
from service.schemas import outputs
from service.schemas.candidates import CandidateUsed
from service.schemas.inputs import TARGET_FIELDS, Plan
from service.stats.arrays import Floats
from service.stats.curves.candidates import Candidate, CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.targets import Target
from service.stats.fitting.estimate import Estimate
from service.stats.rules import RULES
from service.stats.rules.allocation import Allocation
from service.stats.rules.rule import Rule

_FOR_DECISION = "decision"  # the criterion of a rule that aims at one


def number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def probability(value: float) -> float | None:
    """A sum of weights may be off by a rounding error."""
    return number(np.clip(value, 0, 1))


def degrees(df: float) -> int | float | None:
    return int(df) if float(df).is_integer() else number(df)


def by_name(names: Iterable[str], values: Floats) -> outputs.ByName:
    return {name: number(value) for name, value in zip(names, values.ravel().tolist(), strict=True)}


def matrix(values: Floats) -> outputs.Matrix:
    return values.tolist() if np.isfinite(values).all() else None


def model(curve: Curve) -> outputs.ModelUsed:
    formula = curve.family.formula if curve.family.name == "formula" else None
    return outputs.ModelUsed(
        name=curve.family.name, formula=formula, bounds=dict(curve.bounds), fixed=dict(curve.fixed)
    )


def candidate(listed: Candidate) -> CandidateUsed:
    guess = {name: value for name, value in by_name(listed.curve.parameters, listed.guess).items() if value is not None}
    return CandidateUsed(**model(listed.curve).model_dump(), guess=guess, weight=listed.weight, label=listed.label)


def target(asked: Target) -> outputs.TargetEcho:
    amount = {TARGET_FIELDS[asked.kind]: asked.amount}
    return outputs.TargetEcho(kind=asked.kind, **amount, scale="logit" if asked.on_logit else None)


def prior(rule: Rule, curves: CurveSet) -> outputs.Priors:
    if not rule.priors:
        return None
    priors = {}
    for curve, used in zip(rule.curves, rule.priors, strict=True):
        prefix = f"{curves.label(curve)}." if curves.averaged else ""
        for j, median, sd in zip(curve.searched, used.median[:, 0].tolist(), used.sd[:, 0].tolist(), strict=True):
            priors[prefix + curve.parameters[j]] = outputs.PriorUsed(
                median=median if math.isfinite(sd) else None, log_sd=number(sd)
            )
    return priors


def fit(fitted: Estimate) -> outputs.Fit:
    curve = fitted.curve
    arms = fitted.arms
    covariance = fitted.covariance
    covariates = covariate_errors = None
    if arms.adjustment:
        coefficients, errors = fitted.covariates
        covariates = by_name(arms.adjustment.names, coefficients)
        covariate_errors = by_name(arms.adjustment.names, errors)
    estimates = by_name(curve.parameters, fitted.theta)
    if fitted.flat:  # any shape fits as well as the one that the search stopped at
        estimates |= {name: None for name in curve.parameters if name in curve.family.bounds}
    return outputs.Fit(
        model=model(curve),
        status=fitted.status,
        n=arms.patients if arms.counted else None,
        df=degrees(fitted.df),
        parameters=list(curve.parameters),
        estimates=estimates,
        standard_errors=by_name(curve.parameters, np.sqrt(np.diag(covariance))),
        bias=by_name(curve.parameters, fitted.bias),
        covariance=matrix(covariance),
        covariates=covariates,
        covariate_standard_errors=covariate_errors,
        probabilities=None if curve.link.is_identity else _probabilities(fitted),
        sigma=number(fitted.sigma) if fitted.endpoint.has_sigma else None,
        rss=fitted.rss,
        log_likelihood=number(fitted.log_likelihood),
        aic=number(fitted.aic),
    )


def _probabilities(fitted: Estimate) -> list[outputs.FittedProbability]:
    doses = fitted.arms.dose
    pairs = zip(doses[:, 0], fitted.curve.response.mean(doses, fitted.theta)[0, :, 0], strict=True)
    return [outputs.FittedProbability(dose=dose, probability=number(value)) for dose, value in pairs]


def design(allocation: Allocation, curves: CurveSet) -> outputs.Design:
    rule = allocation.rule
    judged = allocation.has_criterion
    return outputs.Design(
        arms=[
            outputs.DesignArm(dose=dose, weight=weight, n=int(n), ratio=int(ratio) if allocation.block else None)
            for dose, weight, n, ratio in zip(*allocation.arms, strict=True)
        ],
        rule=rule.name,
        criterion=_criterion(allocation),
        prior=prior(rule, curves),
        efficiency_bound=number(allocation.proof.bound) if judged else None,
        rounding_efficiency=number(allocation.rounding_efficiency) if judged else None,
    )


def _criterion(allocation: Allocation) -> str:
    if allocation.rule.needs_decision:
        return _FOR_DECISION
    aim = allocation.rule.space.target
    return aim.kind if aim and allocation.has_criterion and not allocation.objective.fell_back[0] else "D"


def no_design(plan: Plan) -> outputs.Design:
    """Where the pending patients fill stage 2."""
    return outputs.Design(
        arms=[],
        rule=plan.rule,
        criterion=_FOR_DECISION if RULES[plan.rule].needs_decision else plan.criterion.kind,
        prior=None,
        efficiency_bound=None,
        rounding_efficiency=None,
    )


def provenance(request: BaseModel, seed: int | None = None) -> outputs.Provenance:
    digest = hashlib.sha256(request.model_dump_json().encode()).hexdigest()
    return outputs.Provenance(version=__version__, request_sha256=digest, seed=seed, libraries=libraries())


@cache
def libraries() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in ("numpy", "scipy", "numba")}
