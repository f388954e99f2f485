"""Counts and χ² variates from uniform and normal numbers, a fixed few for each.

A generator's own methods use up a varying count of numbers, so two designs would soon fall out of step. Here the same
number gives like results under like parameters. SciPy's quantile functions would serve, at about twenty times the cost.
"""

import math

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.compiled.blocks import member
from service.stats.compiled.jit import inline, kernel

_LOWER_TAIL = 9.0  # standard deviations below the mean, where the sum of probabilities starts


def binomial(uniform: Floats, n: Floats, chance: Floats) -> Floats:
    """The binomial quantiles at `uniform`. Arrays are [arm, trial], and the parameters may be shared."""
    counts = np.empty(uniform.shape)
    _binomial(floats(uniform), floats(n), floats(chance), counts)
    return counts


def hypergeometric(uniform: Floats, marked: Floats, others: Floats, drawn: Floats) -> Floats:
    """The quantiles of the number marked, among `drawn` taken from `marked` + `others`. Arrays are [trial]."""
    counts = np.empty(uniform.shape)
    _hypergeometric(floats(uniform), floats(marked), floats(others), floats(drawn), counts)
    return counts


def chi_square(normal: Floats, uniform: Floats, df: Floats) -> Floats:
    """By one round of Marsaglia and Tsang's (2000) rejection method, and by inversion where that rejects."""
    d = np.maximum(df, 2) / 2 - 1 / 3
    root = np.maximum(1 + normal / np.sqrt(9 * d), 1e-100)
    cube = root * root * root
    acceptance = np.exp(normal * normal / 2 + d * (1 - cube + np.log(cube)))
    acceptance = np.where(df < 2, 0.0, acceptance)  # the method needs a gamma shape of 1 or more
    variates = 2 * d * cube
    rejected = uniform >= acceptance
    # Given a rejection, the uniform number is uniform above the chance of acceptance.
    recycled = (1 - uniform[rejected]) / (1 - acceptance[rejected])
    own_df = np.broadcast_to(df, uniform.shape)[rejected]
    variates[rejected] = np.where(own_df > 0, special.chdtri(own_df, recycled), 0.0)
    return floats(variates)


@inline
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@inline
def _count_of_rarer(uniform: float, n: float, chance: float) -> float:
    """The binomial quantile, for a chance of a half at most."""
    mean = n * chance
    count = max(np.floor(mean - _LOWER_TAIL * math.sqrt(mean)), 0.0)
    log_mass = (n - count) * math.log1p(-chance)
    if count > 0:
        log_mass += _log_choose(n, count) + count * math.log(chance)
    mass = math.exp(log_mass)
    odds = chance / (1 - chance)
    left = uniform - mass
    while left > 0 and count < n and (count < mean or mass > 1e-18):
        mass *= odds * (n - count) / (count + 1)
        left -= mass
        count += 1
    return float(count)


@kernel
def _binomial(uniform: Floats, n: Floats, chance: Floats, counts: Floats) -> None:
    for arm in range(len(uniform)):
        for trial in range(uniform.shape[1]):
            patients = member(n[arm], trial)
            p = member(chance[arm], trial)
            falling = p > 0.5
            u = 1 - uniform[arm, trial] if falling else uniform[arm, trial]
            rarer = _count_of_rarer(u, patients, min(p, 1 - p))
            counts[arm, trial] = patients - rarer if falling else rarer


@kernel
def _hypergeometric(uniform: Floats, marked: Floats, others: Floats, drawn: Floats, counts: Floats) -> None:
    for trial in range(uniform.size):
        good = member(marked, trial)
        bad = member(others, trial)
        taken = member(drawn, trial)
        mean = taken * good / max(good + bad, 1.0)
        count = max(np.floor(mean - _LOWER_TAIL * math.sqrt(mean)), taken - bad, 0.0)
        mass = math.exp(_log_choose(good, count) + _log_choose(bad, taken - count) - _log_choose(good + bad, taken))
        left = uniform[trial] - mass
        while left > 0 and count < min(good, taken) and (count < mean or mass > 1e-18):
            mass *= (good - count) * (taken - count) / ((count + 1) * (bad - taken + count + 1))
            left -= mass
            count += 1
        counts[trial] = count
