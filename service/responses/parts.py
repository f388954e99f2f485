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
from service.stats.arrays import Floats
from service.stats.curves.candidates import Candidate, CurveSet
from service.stats.curves.curve import Curve
from service.stats.fitting.estimate import Estimate
from service.stats.rules.placement import Placement
from service.stats.rules.rule import Rule


def number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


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


def prior(rule: Rule, curves: CurveSet) -> outputs.Priors:
    if not rule.priors:
        return None
    return {
        f"{curves.label(curve)}." * curves.averaged + curve.parameters[j]: outputs.PriorUsed(
            median=median if math.isfinite(sd) else None, log_sd=number(sd)
        )
        for curve, used in zip(rule.curves, rule.priors, strict=True)
        for j, median, sd in zip(curve.searched, used.median[:, 0].tolist(), used.sd[:, 0].tolist(), strict=True)
    }


def fit(fitted: Estimate) -> outputs.Fit:
    curve, covariance = fitted.curve, fitted.covariance
    estimates = by_name(curve.parameters, fitted.theta)
    if fitted.flat:  # any shape fits as well as the one that the search stopped at
        estimates |= {name: None for name in curve.parameters if name in curve.family.bounds}
    return outputs.Fit(
        model=model(curve),
        status=fitted.status,
        n=fitted.arms.patients,
        df=fitted.df,
        parameters=list(curve.parameters),
        estimates=estimates,
        standard_errors=by_name(curve.parameters, np.sqrt(np.diag(covariance))),
        bias=by_name(curve.parameters, fitted.bias),
        covariance=matrix(covariance),
        sigma=number(fitted.sigma),
        rss=fitted.rss,
        log_likelihood=number(fitted.log_likelihood),
        aic=number(fitted.aic),
    )


def design(placement: Placement, curves: CurveSet) -> outputs.Design:
    rule = placement.rule
    return outputs.Design(
        arms=[outputs.DesignArm(dose=dose, weight=weight, n=int(n)) for dose, weight, n in placement.arms.T.tolist()],
        rule=rule.name,
        criterion=rule.space.target.kind if rule.space.target and not placement.objective.fell_back[0] else "D",
        prior=prior(rule, curves),
        efficiency_bound=number(placement.proof.bound),
        rounding_efficiency=number(placement.rounding_efficiency),
    )


def provenance(request: BaseModel, seed: int | None = None) -> outputs.Provenance:
    digest = hashlib.sha256(request.model_dump_json().encode()).hexdigest()
    return outputs.Provenance(version=__version__, request_sha256=digest, seed=seed, libraries=libraries())


@cache
def libraries() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in ("numpy", "scipy", "numba")}
