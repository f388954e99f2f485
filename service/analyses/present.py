"""Results of the statistics as the objects of a response."""

import hashlib
import math
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from itertools import compress
from typing import Literal

import numpy as np
from pydantic import BaseModel

from service import __version__
from service.schemas import outputs
from service.stats.arrays import Flags, Floats
from service.stats.curve import Curve
from service.stats.estimate import Estimate
from service.stats.posterior import Prior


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


def prior(curve: Curve, used: Prior | None) -> outputs.Priors:
    if used is None:
        return None
    return {
        curve.parameters[j]: outputs.PriorUsed(median=median if math.isfinite(sd) else None, log_sd=number(sd))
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


def intervals(limits: Floats, box: Floats, held: Flags | bool) -> list[outputs.Interval]:
    """One for each estimand of a single data set. `held` marks sides that another parameter's bound sets."""
    limited = np.stack([limits[0] <= box[0], limits[1] >= box[1]])[:, :, 0] & np.isfinite(box[:, :, 0]) | held
    sides: tuple[Literal["lower"], Literal["upper"]] = ("lower", "upper")
    return [
        outputs.Interval(lower=number(lower), upper=number(upper), limited_by_bounds=list(compress(sides, flags)))
        for (lower, upper), flags in zip(limits[:, :, 0].T.tolist(), limited.T.tolist(), strict=True)
    ]


def provenance(request: BaseModel, seed: int | None = None) -> outputs.Provenance:
    digest = hashlib.sha256(request.model_dump_json().encode()).hexdigest()
    return outputs.Provenance(version=__version__, request_sha256=digest, seed=seed, libraries=libraries())


@cache
def libraries() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in ("numpy", "scipy", "numba")}
