"""The Bayesian curve's posterior by importance sampling. It shares no code with the service.

Shapes are drawn from their prior. The linear parameters and σ are drawn from wide t distributions about a rough least
squares fit, and each draw is weighted by its exact prior and likelihood. The draws are a seeded Sobol sequence.
"""

import os
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import linalg, special, stats

DRAWS = 2 ** int(os.environ.get("SLOW_POSTERIOR_BITS", 16))
VAGUE_LOG_ODDS = 4
MOST_NUISANCES = 6


@cache
def _uniforms():
    return stats.qmc.Sobol(7 + MOST_NUISANCES, seed=1).random(DRAWS).T + 2.0**-31


@cache
def _t_scores():
    """From t on 4 degrees of freedom, whose quantile has a closed form, with the log of their density."""
    uniform = _uniforms()[5:]
    root = np.sqrt(4 * uniform * (1 - uniform))
    scores = np.sign(uniform - 0.5) * 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))
    return scores, -2.5 * np.log1p(scores**2 / 4)


@cache
def _typical():
    """The log ratio and log Hill before they are cut: bivariate t, as two normals over the root of a χ²."""
    first, second = special.ndtri(_uniforms()[1:3])
    widening = np.sqrt(5 / stats.chi2.ppf(_uniforms()[3], 5))
    return 1.73 * first * widening, 0.425 * (-0.45 * first + np.sqrt(1 - 0.45**2) * second) * widening


class Shapes:
    def __init__(self, top, ed50=None, steep=0.25, umbrella=0.05):
        which, first, second = _uniforms()[:3]
        self.top = top
        self.family = np.searchsorted([1 - steep - umbrella, 1 - umbrella], which)
        log_ratio, log_hill = _typical()
        inside = (abs(log_ratio) < np.log(1000)) & (log_hill > np.log(0.3)) & (log_hill < np.log(4))
        self.weight = np.where(self.family == 0, inside / inside.mean(), 1)
        typical_ed50 = (ed50 or top / 5) * np.exp(inside * log_ratio)
        self.ed50 = np.where(self.family == 0, typical_ed50, top / 30 * 30**first)
        self.hill = np.where(self.family == 0, np.exp(inside * log_hill), 2 * 4**second)
        self.peak = 0.15 * top * 6**first
        self._known = {}

    def _sigmoid(self, dose):
        return dose**self.hill / (dose**self.hill + self.ed50**self.hill)

    def at(self, dose):
        if dose not in self._known:
            umbrella = dose / self.peak * np.exp(1 - dose / self.peak)
            self._known[dose] = np.where(self.family == 2, umbrella, self._sigmoid(dose) / self._sigmoid(self.top))
        return self._known[dose]

    def highest_up_to(self, dose):
        return np.where((self.family == 2) & (self.peak < dose), 1, self.at(dose))


@dataclass
class Data:
    """A row is an arm or a patient. `columns` are those of the linear parameters but δ, with e0's first."""

    dose: np.ndarray
    value: np.ndarray  # a mean, or a rate
    covariance: np.ndarray  # of the means, over σ²
    columns: np.ndarray
    sigma: float | None = 1.0  # None where it is unknown
    within_squares: float = 0.0
    within_df: float = 0.0
    binomial_n: np.ndarray | None = None
    sigma_near: float | None = None  # where to draw an unknown σ, if not about its estimate


def from_arms(*blocks, sigma=None):
    """Each block is a request's stage, and has a level of its own."""
    arms = [arm | {"block": index} for index, block in enumerate(blocks) for arm in block["arms"]]
    column = {name: np.array([arm[name] for arm in arms], dtype=float) for name in arms[0]}
    n = column["n"]
    columns = np.column_stack([np.ones(n.size), *(column["block"] == later for later in range(1, len(blocks)))])
    if "responders" in column:
        return Data(column["dose"], column["responders"] / n, np.diag(1 / n), columns, binomial_n=n)
    squares = 0 if sigma else (n - 1) @ column["sd"] ** 2
    return Data(column["dose"], column["mean"], np.diag(1 / n), columns, sigma, squares, (n - 1).sum())


@dataclass
class Placebo:
    """A mixture of normals, and a robust part with one patient's variance."""

    weight: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    robust: float = 0.2
    patient_variance: float = 1.0  # over σ²

    @property
    def centre(self):
        return np.dot(self.weight, self.mean)

    @property
    def spread(self):
        return np.sqrt(np.dot(self.weight, np.square(self.sd) + np.square(self.mean - self.centre)))

    def informative_density(self, e0):
        grid = self.centre + self.spread * np.sinh(np.linspace(-5, 5, 401)) / 2
        density = (np.exp(-np.square((grid[:, None] - self.mean) / self.sd) / 2) / self.sd) @ self.weight
        return np.interp(e0, grid, density / np.sqrt(2 * np.pi))


def meta_analytic(trials, tau, robust=0.2):
    """Schmidli and others (2014), on a grid of the trials' common mean μ and between-trial SD τ."""
    between = tau * (np.arange(60)[:, None] + 0.5) * 0.075
    if "responders" in trials[0]:
        pooled = (sum(trial["responders"] for trial in trials) + 0.5) / (sum(trial["n"] for trial in trials) + 1)
        common = special.logit(pooled) + np.sinh(np.linspace(-4, 4, 161)) / 2
        log_weight = stats.norm.logpdf(common, 0, VAGUE_LOG_ODDS) + np.log(np.gradient(common))
        z = np.linspace(-5, 5, 151)
        rates = special.expit(common + between * z[:, None, None])
        for trial in trials:
            likelihood = rates ** trial["responders"] * (1 - rates) ** (trial["n"] - trial["responders"])
            log_weight = log_weight + np.log(np.tensordot(stats.norm.pdf(z), likelihood, axes=1) + 1e-300)
    else:
        common = np.mean([trial["mean"] for trial in trials]) + tau * np.sinh(np.linspace(-3, 3, 241))
        log_weight = np.log(np.gradient(common))
        for trial in trials:
            sd = np.sqrt(trial["sd"] ** 2 / trial["n"] + between**2)
            log_weight = log_weight + stats.norm.logpdf(trial["mean"], common, sd)
    weight = special.softmax(log_weight + stats.norm.logpdf(between, 0, tau))
    kept = weight > 1e-7
    mean, sd = np.broadcast_arrays(common, between)
    return Placebo(weight[kept] / weight[kept].sum(), mean[kept], sd[kept], robust)


@dataclass
class Sample:
    shapes: Shapes
    e0: np.ndarray
    delta: np.ndarray
    sigma: np.ndarray
    weight: np.ndarray
    binary: bool
    informative: np.ndarray = field(default=None)  # each draw's share under the placebo prior's informative part

    def expectation(self, values):
        return float(self.weight @ values)

    def response(self, height, logit=False):
        predictor = self.e0 + self.delta * height
        return special.expit(predictor) if self.binary and not logit else predictor

    def over_placebo(self, height, logit=False):
        return self.response(height, logit) - self.response(0, logit)

    def effect(self, dose):
        return self.over_placebo(self.shapes.at(dose))

    def summary(self, values, level=0.95):
        lower, upper = np.quantile(
            values, [0.5 - level / 2, 0.5 + level / 2], weights=self.weight, method="inverted_cdf"
        )
        return {"estimate": self.expectation(values), "lower": lower, "upper": upper}

    def target_cdf(self, target, dose):
        """P(the target dose is at most this one)."""
        height = self.shapes.highest_up_to(dose)
        logit = target.get("scale") == "logit"
        if target["kind"] == "td":
            return self.expectation(self.over_placebo(height, logit) / target["effect"] >= 1)
        if target["kind"] == "ed":
            largest = abs(self.over_placebo(1, logit))
            return self.expectation(abs(self.over_placebo(height, logit)) >= target["fraction"] * largest)
        ends = np.sort([self.response(0, logit), self.response(height, logit)], axis=0)
        return self.expectation((ends[0] <= target["response"]) & (target["response"] <= ends[1]))

    def phase3_power(self, dose, direction, n, alpha=0.025):
        """Of Student's t test by the noncentral t, or of the pooled z test of two rates."""
        benefit = direction * self.effect(dose)
        if not self.binary:
            grid = np.linspace(-4, 10, 281)
            power = stats.nct.sf(stats.t.isf(alpha, n - 2), n - 2, grid)
            return self.expectation(np.interp(benefit / self.sigma * np.sqrt(n / 4), grid, power))
        rates = np.array([self.response(0), self.response(self.shapes.at(dose))])
        under_null = np.sqrt(rates.mean(axis=0) * (1 - rates.mean(axis=0)) * 4 / n)
        in_truth = np.sqrt((rates * (1 - rates)).sum(axis=0) * 2 / n) + 1e-300
        return self.expectation(special.ndtr((benefit - stats.norm.isf(alpha) * under_null) / in_truth))


def sample(data, shapes, *, placebo=None, effect=None, effect_in_sigmas=None, log_odds=False):
    """`effect` is δ's prior mean and SD, and `effect_in_sigmas` its SD about 0 in units of σ."""
    binary = log_odds or data.binomial_n is not None
    if binary:
        effect = effect or (0, VAGUE_LOG_ODDS)
    heights = np.array([shapes.at(dose) for dose in data.dose])
    rough_effect = (0, effect_in_sigmas * _rough_sigma(data)) if effect_in_sigmas else effect
    linear, delta, sigma, log_proposal = _propose(data, heights, placebo, rough_effect)
    log_weight = _log_likelihood(data, data.columns @ linear + delta * heights, sigma) - log_proposal
    e0 = linear[0]
    if effect_in_sigmas:
        log_weight += stats.norm.logpdf(delta, 0, effect_in_sigmas * sigma)
    elif effect:
        log_weight += stats.norm.logpdf(delta, *effect)
    if binary:
        log_weight += stats.norm.logpdf(linear[bool(placebo) :], 0, VAGUE_LOG_ODDS).sum(axis=0)
    share = None
    if placebo:
        rate = special.expit(placebo.centre) if binary else None
        patient_sd = (rate * (1 - rate)) ** -0.5 if binary else sigma * np.sqrt(placebo.patient_variance)
        informative = (1 - placebo.robust) * placebo.informative_density(e0)
        density = informative + placebo.robust * stats.norm.pdf(e0, placebo.centre, patient_sd) + 1e-300
        log_weight += np.log(density)
        share = informative / density
    weight = shapes.weight * np.exp(log_weight - log_weight[shapes.weight > 0].max())
    return Sample(shapes, e0, delta, sigma, weight / weight.sum(), binary, share)


def _log_likelihood(data, predictor, sigma):
    """An unknown σ is flat in its log."""
    if data.binomial_n is not None:
        return data.binomial_n @ (data.value[:, None] * predictor - np.logaddexp(0, predictor))
    whitening = linalg.inv(linalg.cholesky(data.covariance, lower=True))
    squares = np.square(whitening @ (data.value[:, None] - predictor)).sum(axis=0) + data.within_squares
    return -squares / (2 * sigma**2) - (data.within_df + data.dose.size) * np.log(sigma)


def _rough_sigma(data):
    if data.sigma or data.sigma_near:
        return data.sigma or data.sigma_near
    if data.within_df:
        return np.sqrt(data.within_squares / data.within_df)
    design = np.column_stack([data.columns[:, 1:], data.dose[:, None] == np.unique(data.dose)])
    return np.std(data.value - design @ linalg.lstsq(design, data.value)[0], ddof=design.shape[1])


def _propose(data, heights, placebo, effect):
    """The other linear parameters, δ, σ and the log of their density. Any density would do, given enough draws."""
    scores, log_density = _t_scores()
    count = data.columns.shape[1]
    log_proposal = log_density[: count + 1].sum(axis=0)
    sigma = np.full(DRAWS, _rough_sigma(data))
    if data.sigma is None:
        sigma = sigma * np.exp(scores[-1] / np.sqrt(2 * (data.within_df + data.dose.size - count)))
        log_proposal = log_proposal + log_density[-1]
    value = data.value
    covariance = data.covariance * _rough_sigma(data) ** 2
    if data.binomial_n is not None:
        added = 0.3 if data.value.any() else 0.03  # with no responder at all, the posterior reaches far down
        rate = (data.value * data.binomial_n + added) / (data.binomial_n + 2 * added)
        value = special.logit(rate)
        covariance = data.covariance / (rate * (1 - rate))
    precision = linalg.inv(covariance)
    information = data.columns.T @ precision @ data.columns
    score = data.columns.T @ precision @ value
    if placebo:
        doubt = placebo.spread**2 if data.dose.all() or not placebo.robust else 9 * placebo.spread**2
        information[0, 0] += 1 / doubt
        score[0] += placebo.centre / doubt
    crossed = data.columns.T @ precision @ heights
    pull = linalg.inv(information) @ crossed
    prior_mean, prior_sd = effect or (0, np.inf)
    delta_precision = (heights * (precision @ heights)).sum(axis=0) - (crossed * pull).sum(axis=0) + prior_sd**-2
    delta_score = value @ precision @ heights - score @ pull + prior_mean * prior_sd**-2
    delta = delta_score / delta_precision + scores[0] / np.sqrt(delta_precision)
    noise = linalg.cholesky(linalg.inv(information), lower=True) @ scores[1 : count + 1]
    linear = linalg.solve(information, score)[:, None] - pull * delta + noise
    return linear, delta, sigma, log_proposal + np.log(delta_precision) / 2
