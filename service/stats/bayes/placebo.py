"""A prior for the placebo response e0, on the scale of the link, and how earlier trials give one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.quadrature import normal_nodes

_COMPONENTS = 5  # of a prior from earlier trials
_EM_STEPS = 150
_SMOOTHING = 0.1  # the share of a posterior's variance that is spread about the nodes of its grid
# The between-trial SD, in units of its half-normal scale: closest together near 0, where the prior changes fastest.
_TAU_EDGES = 5 * np.linspace(0, 1, 81) ** 2


@dataclass(frozen=True, kw_only=True, eq=False)
class PlaceboPrior:
    """An informative mixture of normals, and a robust part with its mean and one patient's variance."""

    weight: Floats  # [component]
    mean: Floats
    sd: Floats
    robust: float  # the robust part's weight
    tau: float | None = None  # where it is from earlier trials: the scale of their between-trial SD

    @property
    def overall_mean(self) -> float:
        return float(self.weight @ self.mean)

    @property
    def overall_sd(self) -> float:
        return float(np.sqrt(self.weight @ (self.sd**2 + (self.mean - self.overall_mean) ** 2)))

    def components(self, patient_variance: Floats) -> "Components":
        """The informative ones, then any robust one. `patient_variance` is [trial, node, 1]."""
        weight = (1 - self.robust) * self.weight
        variance = self.sd**2 + np.zeros_like(patient_variance)
        if not self.robust:
            return Components(weight, self.mean, variance)
        return Components(
            weight=np.append(weight, self.robust),
            mean=np.append(self.mean, self.overall_mean),
            variance=np.concatenate([variance, patient_variance], axis=-1),
        )

    def patients(self, patient_variance: float) -> float:
        """What the informative part is worth: its expected information over one patient's (Neuenschwander and others
        2020). For a single normal that is σ²/sd²."""
        z, node_weight = normal_nodes(64)
        x = (self.mean[:, None] + self.sd[:, None] * z)[:, :, None]
        standardised = (x - self.mean) / self.sd
        responsibility = special.softmax(np.log(self.weight / self.sd) - standardised**2 / 2, axis=2)
        score = (responsibility * standardised / self.sd).sum(axis=2)
        return float(patient_variance * self.weight @ score**2 @ node_weight)

    def tail_of_mean(self, mean: float, standard_error: float) -> float:
        """The chance, under the informative part, of a normal mean as far out as this on its side."""
        below = float(self.weight @ special.ndtr((mean - self.mean) / np.hypot(self.sd, standard_error)))
        return min(below, 1 - below)

    def tail_of_count(self, responders: int, n: int) -> float:
        """The same for a count of responders, where the prior is in log odds."""
        z = special.ndtri((np.arange(2000) + 0.5) / 2000)
        rate = special.expit(self.mean[:, None] + self.sd[:, None] * z)
        at_most = self.weight @ special.bdtr(responders, n, rate).mean(axis=1)
        at_least = self.weight @ special.bdtrc(responders - 1, n, rate).mean(axis=1)
        return float(min(at_most, at_least))


class Components(NamedTuple):
    weight: Floats  # [component]
    mean: Floats  # [component]
    variance: Floats  # [..., component]


class _GivenTau(NamedTuple):
    """[node of τ]: the earlier trials' likelihood, and the posterior of their common mean."""

    log_likelihood: Floats
    mean: Floats
    variance: Floats


def from_normal_trials(means: Floats, variances: Floats, *, tau: float, robust: float) -> PlaceboPrior:
    """The meta-analytic predictive prior (Schmidli and others 2014), with a flat prior on the trials' common mean."""
    precision = 1 / (variances + _taus(tau)[:, None] ** 2)
    total = precision.sum(axis=1)
    mean = precision @ means / total
    squares = (precision * (means - mean[:, None]) ** 2).sum(axis=1)
    log_likelihood = (np.log(precision).sum(axis=1) - np.log(total) - squares) / 2
    return _predictive(_GivenTau(log_likelihood, mean, 1 / total), tau=tau, robust=robust)


def from_binary_trials(responders: Floats, n: Floats, *, tau: float, robust: float, vague_sd: float) -> PlaceboPrior:
    """The same in log odds, by the binomial likelihood on a grid. The common mean is normal about 0 with `vague_sd`."""
    rate = (responders + 0.5) / (n + 1)
    standard_error = 1 / np.sqrt((n + 1) * rate * (1 - rate))
    # Each trial's own log odds, on nodes that cover its likelihood, which is one-sided at 0% or 100%.
    reach = np.where((responders == 0) | (responders == n), 16, 8 * standard_error)
    own = special.logit(rate)[:, None] + reach[:, None] * np.linspace(-1, 1, 129)
    log_likelihood = responders[:, None] * own - n[:, None] * np.logaddexp(0, own)
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    given = []
    on_grid = []
    for between in _taus(tau):
        rough = 1 / (standard_error**2 + between**2)
        common = np.average(own[:, 64], weights=rough) + np.linspace(-9, 9, 61) / np.sqrt(rough.sum())
        edges = own[:, :, None] + (reach / 128)[:, None, None] * np.array([-1, 1])
        cells = special.ndtr((edges[..., None] - common) / between)  # [trial, node, edge, common mean]
        marginal = np.einsum("kj,kjm->km", likelihood, cells[:, :, 1] - cells[:, :, 0])
        log_density = np.log(np.maximum(marginal, 1e-300)).sum(axis=0) - (common / vague_sd) ** 2 / 2
        weight = special.softmax(log_density)
        mean = weight @ common
        variance = weight @ (common - mean) ** 2
        given.append([special.logsumexp(log_density) + np.log(np.ptp(common)), mean, variance])
        shrunk = mean + (common - mean) * np.sqrt(1 - _SMOOTHING)
        on_grid.append([weight, shrunk, np.full_like(common, _SMOOTHING * variance + between**2)])
    skewed = Components(*floats(on_grid).transpose(1, 0, 2))
    return _predictive(_GivenTau(*floats(given).T), tau=tau, robust=robust, skewed=skewed)


def _taus(scale: float) -> Floats:
    return floats(scale * (_TAU_EDGES[1:] + _TAU_EDGES[:-1]) / 2)


def _predictive(given: _GivenTau, *, tau: float, robust: float, skewed: Components | None = None) -> PlaceboPrior:
    """Nodes of τ with like variance are merged, and then refitted to the whole.

    A new trial's mean is normal given τ, unless it is `skewed` by few responders: a mixture [node of τ, component].
    """
    weight = special.softmax(given.log_likelihood + np.log(np.diff(special.ndtr(_TAU_EDGES))))
    kept = weight > 1e-7
    weight = weight[kept] / weight[kept].sum()
    mean = given.mean[kept]
    variance = (given.variance + _taus(tau) ** 2)[kept]
    cuts = np.geomspace(variance.min(), variance.max(), _COMPONENTS + 1)[1:-1]
    _, component = np.unique(np.searchsorted(cuts, variance), return_inverse=True)
    merged_weight = floats(np.bincount(component, weight))
    merged_mean = np.bincount(component, weight * mean) / merged_weight
    merged_variance = np.bincount(component, weight * (variance + (mean - merged_mean[component]) ** 2)) / merged_weight
    whole = Components(weight, mean, variance)
    if skewed:
        joint = weight[:, None] * skewed.weight[kept]
        held = joint > 1e-9
        whole = Components(joint[held], skewed.mean[kept][held], skewed.variance[kept][held])
    fitted = _refitted(Components(merged_weight, merged_mean, merged_variance), whole)
    return PlaceboPrior(weight=fitted.weight, mean=fitted.mean, sd=np.sqrt(fitted.variance), robust=robust, tau=tau)


def _refitted(few: Components, many: Components) -> Components:
    """By the EM algorithm on a grid. Merging alone flattens the peak, and so borrows too little."""
    origin = few.mean[0]
    unit = np.sqrt(few.variance[0])
    furthest = (np.abs(many.mean - origin) + 7 * np.sqrt(many.variance)).max()
    steps = np.linspace(-1, 1, 161) * np.arcsinh(furthest / unit)
    x = unit * np.sinh(steps)[:, None]
    log_density = special.logsumexp(_log_densities(many._replace(mean=many.mean - origin), x), axis=1)
    mass = special.softmax(log_density + np.log(np.cosh(steps)))[:, None]
    few = few._replace(mean=few.mean - origin)
    for _ in range(_EM_STEPS):
        shares = mass * special.softmax(_log_densities(few, x), axis=1)
        weight = shares.sum(axis=0)
        mean = (shares * x).sum(axis=0) / weight
        few = Components(weight, mean, (shares * (x - mean) ** 2).sum(axis=0) / weight)
    return few._replace(mean=few.mean + origin)


def _log_densities(components: Components, x: Floats) -> Floats:
    """[point, component]: weighted, and up to a constant."""
    weight, mean, variance = components
    return floats(np.log(weight / np.sqrt(variance)) - (x - mean) ** 2 / (2 * variance))
