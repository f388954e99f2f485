"""The binomial deviance at given φ, with the linear parameters at their best, by reweighted least squares.

The last round's weights and working residuals stay in the problem's columns, where Newton's method on φ finds them
just as it finds those of normal data.
"""

import numpy as np

from service.stats.arrays import Floats
from service.stats.compiled.elementary import exp, log
from service.stats.compiled.jit import inline, routine
from service.stats.compiled.lanes import Lanes, anywhere, least, load, most, spread, sqrt, store, where
from service.stats.compiled.orthogonal import Factors, back_substitute, orthogonalise, project_out
from service.stats.compiled.program import Machine, output, run_with_log

# Rows of a problem's `data` [row, arm], for either likelihood. A binomial arm's mean is its share of responders.
DOSE, ROOT_WEIGHT, MEAN, LOG_DOSE = range(4)
# Rows of the work space [row, arm]. The basis follows them, with its offset last.
_N, _SHARE, _START, _ENTROPY, _LOGIT, _STEP, ROWS = range(7)
_ROUNDS = 60
_ENOUGH = 1e-8  # the fall in the deviance that is not worth another round
_FAR = 40.0  # log odds beyond which a weight stops falling


@routine
def prepare(data: Floats, work: Floats) -> None:
    """Fill in the rows of `work` that every φ needs."""
    for arm in range(data.shape[1]):
        n = load(data[ROOT_WEIGHT, arm]) * load(data[ROOT_WEIGHT, arm])
        share = load(data[MEAN, arm])
        store(work[_N, arm], n)
        store(work[_SHARE, arm], share)
        store(work[_START, arm], log((n * share + 0.5) / (n * (1.0 - share) + 0.5)))
        entropy = share * log(most(share, 1e-300)) + (1.0 - share) * log(most(1.0 - share, 1e-300))
        store(work[_ENTROPY, arm], -entropy)


@inline
def at_logit(logit: Lanes, share: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """For one patient: minus the log likelihood, the residual share − p, and the variance p·(1 − p)."""
    odds = exp(-least(abs(logit), _FAR))
    common = 1.0 / (1.0 + odds)
    against = where(logit > 0.0, 1.0 - share, share)  # the share with the outcome that the curve holds the rarer
    residual = against - odds * common
    loss = abs(logit) * against + log(1.0 + odds)
    signed_residual = where(logit > 0.0, -residual, residual)
    variance = odds * common * common
    return loss, signed_residual, variance


@routine
def solve_binomial(basis: Machine, data: Floats, factors: Factors, beta: Floats, work: Floats) -> Lanes:
    """The first round is the fit to the empirical logits. A later step that raises the deviance is halved."""
    columns, upper, inverse_norm = factors
    pivots = len(inverse_norm)
    arms = data.shape[1]
    for arm in range(arms):
        run_with_log(basis, load(data[DOSE, arm]), load(data[LOG_DOSE, arm]))
        for j in range(pivots + 1):
            store(work[ROWS + j, arm], output(basis, j))
        store(work[_LOGIT, arm], load(work[_START, arm]))
        store(work[_STEP, arm], 0.0)
    best = spread(np.inf)
    gain = spread(np.inf)
    for turn in range(_ROUNDS):
        deviance = spread(0.0)
        for arm in range(arms):
            logit = load(work[_LOGIT, arm]) + load(work[_STEP, arm])
            n = load(work[_N, arm])
            loss, residual, variance = at_logit(logit, load(work[_SHARE, arm]))
            deviance += 2.0 * n * (loss - load(work[_ENTROPY, arm]))
            root = sqrt(n * variance)
            store(data[ROOT_WEIGHT, arm], root)
            for j in range(pivots):
                store(columns[j, arm], root * load(work[ROWS + j, arm]))
            working = logit + residual / variance if turn else logit
            store(columns[pivots, arm], root * (working - load(work[ROWS + pivots, arm])))
        orthogonalise(columns, upper, inverse_norm)
        project_out(columns, upper, inverse_norm, pivots, pivots)
        back_substitute(upper, pivots, beta)
        accepted = deviance <= best * (1 + 1e-12) + _ENOUGH
        promise = spread(0.0)
        for arm in range(arms):
            logit = load(work[_LOGIT, arm]) + load(work[_STEP, arm])
            fitted = load(work[ROWS + pivots, arm])
            for j in range(pivots):
                fitted += load(beta[j]) * load(work[ROWS + j, arm])
            move = load(data[ROOT_WEIGHT, arm]) * (fitted - logit)
            promise += move * move
            store(work[_LOGIT, arm], where(accepted, logit, load(work[_LOGIT, arm])))
            store(work[_STEP, arm], where(accepted, fitted - logit, 0.5 * load(work[_STEP, arm])))
        if turn:
            best = where(accepted, deviance, best)
            gain = where(accepted, promise, most(0.5 * gain, 2 * _ENOUGH))
            if not anywhere((gain > _ENOUGH) & (best < np.inf)):
                break
    last_fall = where(gain > _ENOUGH, 0.0, gain)  # once converged, what the next step promises is as good as taken
    return where(best < np.inf, most(best - last_fall, 0.0), np.inf)
