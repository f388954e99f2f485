"""Everything that one data set says about the curve."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, floats
from service.stats.curves.candidates import AveragedCurve
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint, Reference
from service.stats.endpoints.normal import Normal
from service.stats.fitting.grid import FINE, Grid, make_grid
from service.stats.fitting.information import Information, cox_snell_bias, information, observed_information
from service.stats.fitting.search import Fits
from service.stats.fitting.separation import fit_finitely
from service.stats.precision import FULL

Status = Literal["interior", "at_bound", "not_identified"]


def is_flat(curve: Curve | AveragedCurve, arms: Arms, theta: Floats, endpoint: Endpoint) -> Flags:
    """[data set]: whether the curve is flat over the doses that have patients."""
    fitted = curve.mean(arms.dose, theta)[0]
    if not arms.n.all():
        fitted = np.where(arms.n > 0, fitted, np.nan)
    return np.asarray(np.fmax.reduce(fitted) - np.fmin.reduce(fitted) <= endpoint.rounding(arms))


def shape_is_arbitrary(curve: Curve, arms: Arms, fits: Fits, endpoint: Endpoint) -> Flags:
    """[data set]: whether the fitted curve is flat, so that the parameters of its shape could be any."""
    if not curve.searched.size or len(arms.dose) < 2:
        return np.zeros(arms.size, dtype=bool)
    return is_flat(curve, arms, fits.theta, endpoint)


def residual_sd(curve: Curve, arms: Arms, fits: Fits, endpoint: Endpoint) -> Floats:
    """[data set]: σ as it was given, or as the fit estimates it. It is 0 where the curve passes through every response,
    and NaN where no degrees of freedom remain."""
    if endpoint.sigma is not None:
        return np.full(arms.size, endpoint.sigma)
    df = arms.free - curve.size
    rss = fits.least + arms.within
    exact = rss <= arms.patients * endpoint.rounding(arms) ** 2
    return np.where(df > 0, np.where(exact, 0.0, np.sqrt(rss / df)), np.nan)


@dataclass(frozen=True)
class Estimate:
    """A figure that does not exist is NaN."""

    curve: Curve
    arms: Arms
    endpoint: Endpoint
    grid: Grid
    fits: Fits

    @property
    def theta(self) -> Floats:
        return self.fits.theta

    @property
    def known_sigma(self) -> float | None:
        """The σ that the user gave."""
        return self.endpoint.sigma if self.endpoint.has_sigma else None

    def reference(self, level: float) -> Reference:
        return self.endpoint.reference(level, self.arms, self.curve.size)

    @property
    def rss(self) -> float:
        """For binomial arms, the deviance."""
        return float(self.fits.least[0] + self.arms.within[0])

    @property
    def df(self) -> float:
        if self.endpoint.has_sigma:  # those of the residuals, even where σ is known
            return float(self.arms.free[0]) - self.curve.size
        return float(self.endpoint.df(self.arms, self.curve.size)[0])

    @cached_property
    def sigma(self) -> float:
        return float(residual_sd(self.curve, self.arms, self.fits, self.endpoint)[0])

    @property
    def variance(self) -> Floats:
        """σ², where it can carry an interval: data with no scatter at all do not show that σ is 0."""
        return floats([self.sigma**2 if self.sigma > 0 else math.nan])

    @cached_property
    def flat(self) -> bool:
        return bool(shape_is_arbitrary(self.curve, self.arms, self.fits, self.endpoint)[0])

    @cached_property
    def information(self) -> Information:
        return observed_information(self.curve, self.fits.as_fitted(self.arms), self.theta)

    @cached_property
    def regular(self) -> bool:
        """Whether the information matrix has an inverse."""
        return not self.flat and bool(np.isfinite(self.information.root).all())

    @cached_property
    def status(self) -> Status:
        if not self.flat and self.curve.on_edge(self.theta)[0]:
            return "at_bound"
        return "interior" if self.regular else "not_identified"

    @property
    def mirror(self) -> Floats | None:
        """Another θ in the box with the very same curve, as when two terms of a formula can swap their labels."""
        if self.status != "interior" or self.fits.local_owner.size < 2:
            return None
        others = self.fits.local_theta
        doses = np.linspace(self.arms.dose.min(), self.arms.dose.max(), 40)[:, None]
        own = self.curve.mean(doses, self.theta)[0]
        same = (np.abs(self.curve.mean(doses, others)[0] - own) <= 1e-7 * np.ptp(own)).all(axis=0)
        apart = (np.abs(others - self.theta) > 0.01 * (np.abs(others) + np.abs(self.theta)))[self.curve.searched]
        found = np.flatnonzero(same & apart.any(axis=0))
        return others[:, found[:1]] if found.size else None

    @property
    def covariance(self) -> Floats:
        return self.information.inverse[:, :, 0] * (self.variance if self.regular else np.nan)

    @property
    def bias(self) -> Floats:
        has_bias = self.regular and self.fits.penalty is None
        variance = self.variance if has_bias else floats([math.nan])
        return cox_snell_bias(self.curve, self.arms, self.theta, variance)[:, 0]

    @property
    def covariates(self) -> Floats:
        """[coefficient or standard error, covariate], in the joint fit with the curve."""
        if (adjusted := self.arms.adjustment) is None:
            return np.empty((2, 0))
        gaps = (self.curve.mean(self.arms.dose, self.theta)[0] - self.arms.mean)[:, 0]
        slopes = adjusted.slopes[:, :, 0]
        along = slopes @ self.curve.gradient(self.arms.dose, self.theta)[:, :, 0].T
        variance = self.variance * adjusted.variance[:, 0] + np.einsum("cj,jk,ck->c", along, self.covariance, along)
        return np.stack([adjusted.coefficients[:, 0] + slopes @ gaps, np.sqrt(variance)])

    @property
    def log_likelihood(self) -> float:
        return self.endpoint.whole_log_likelihood(self.arms, float(self.fits.least[0])) if self.sigma > 0 else math.nan

    @property
    def aic(self) -> float:
        parameters = self.curve.size
        if self.endpoint.has_sigma:
            parameters += int((self.arms.observations - self.arms.free)[0])  # the covariates
        if self.endpoint.sigma is None:
            parameters += 1
        if self.arms.over_placebo and self.curve.intercept is not None:
            parameters -= 1  # differences from placebo pin the intercept
        return -2 * self.log_likelihood + 2 * parameters

    @property
    def lack_of_fit_p(self) -> float:
        """The test of the curve against a free mean at each dose. A given σ is not relied on."""
        between = len(self.arms.dose) - self.curve.size
        variance, df = (Normal() if self.endpoint.has_sigma else self.endpoint).pure_error(self.arms)
        if between > 0 and df[0] > 0 and variance[0] > 0:
            return _f_test(float(self.fits.least[0] / variance[0]), between, df[0])
        return math.nan

    def flat_p(self, df: int) -> float:
        """The test of the intercept-only model against the curve, taken to have `df` parameters more."""
        if self.curve.intercept is None:
            return math.nan
        explained = max(self.endpoint.intercept_only_lack_of_fit(self.arms) - float(self.fits.least[0]), 0)
        return _f_test(explained / self.sigma**2, df, self.endpoint.df(self.arms, self.curve.size)[0])

    @property
    def known_sigma_p(self) -> float:
        """The chance of this much scatter or more, were the given σ right."""
        if self.known_sigma is None or self.df <= 0:
            return math.nan
        return float(special.chdtrc(self.df, self.rss / self.known_sigma**2))


def _f_test(squares: float, terms: int, df: float) -> float:
    """The p-value of a sum of squares over σ², where σ² has `df` degrees of freedom."""
    return float(special.chdtrc(terms, squares) if df == math.inf else special.fdtrc(terms, df, squares / terms))


def estimate(curve: Curve, arms: Arms, endpoint: Endpoint) -> Estimate:
    grid = make_grid(curve, arms.dose, FINE)
    return Estimate(curve=curve, arms=arms, endpoint=endpoint, grid=grid, fits=fit_finitely(grid, arms, FULL))


def identifies(curve: Curve, dose: Floats) -> bool:
    """Whether data at these doses could tell the parameters apart, for an ordinary θ at least."""
    at_samples = information(curve.plain, dose, np.ones_like(dose), curve.samples)
    return bool(np.isfinite(at_samples.root[0, 0]).any())
