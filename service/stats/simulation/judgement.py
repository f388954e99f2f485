"""What simulated trials concluded, beside the truth that only a simulation knows. Each figure is [trial]."""

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats, widen
from service.stats.bayes.decision import Decision
from service.stats.bayes.posterior import Posterior
from service.stats.simulation.trials import Trials
from service.stats.testing.claims import Claims


def verdicts(trials: Trials, error_doses: Floats) -> dict[str, Flags | Floats]:
    """Of the final analysis. Like its own outcomes, they are events or figures that a stopped trial does not have."""
    final = trials.final
    found: dict[str, Flags | Floats] = {}
    if final.claims:
        found |= _of_claims(trials, final.claims)
    if final.posterior:
        found |= _of_posterior(trials, final.posterior, error_doses)
    return found


def choices(trials: Trials) -> dict[str, Floats]:
    """Of the decision. A trial that stopped has the verdict stop, and no dose."""
    findings = trials.final.findings
    if findings is None:
        return {}
    decision = findings.decision
    none = decision.doses.size
    chosen = np.where(trials.stopped, none, findings.chosen)
    effects = trials.truth.effects(decision.doses)
    distance = np.abs(chosen - decision.right_dose(effects))
    figures = {
        "stop": floats(findings.says_stop | trials.stopped),
        "right_dose": floats(distance == 0),
        "within_one": floats(distance <= 1),
    }
    figures |= {f"chosen/{index}": floats(chosen == index) for index in range(none + 1)}
    if decision.phase3:
        going_on = findings.says_go(trials.final.reject) & ~trials.stopped & (chosen < none)
        figures["phase3_power"] = np.where(
            going_on, _true_power(trials, decision, np.minimum(chosen, none - 1)), np.nan
        )
    return figures


def _of_claims(trials: Trials, claims: Claims) -> dict[str, Flags]:
    test = trials.final.protocol.test
    assert test is not None
    inactive = test.direction * trials.truth.effects(claims.doses) <= 1e-12 * trials.truth.sigma
    return {
        "claims/any": np.asarray(claims.claimed.any(axis=0)),
        "claims/false": np.asarray((claims.claimed & inactive).any(axis=0)),
    }


def _of_posterior(trials: Trials, posterior: Posterior, error_doses: Floats) -> dict[str, Floats]:
    """A true dose beyond the top one is covered by an upper limit that is beyond it too."""
    protocol = trials.final.protocol
    errors = posterior.expected(error_doses, over_placebo=True) - trials.truth.effects(error_doses)
    figures = {"bayes/curve_error": floats(np.mean(np.square(errors), axis=0))}
    for index, target in enumerate(protocol.targets):
        truth = trials.truth.value_of(target)
        estimate, lower, upper = posterior.of_target(target, protocol.level)
        error = np.where(np.isfinite(estimate - truth), estimate - truth, np.nan)
        covered = (lower <= truth) & (truth <= upper)
        figures[f"bayes/{index}/coverage"] = np.where(np.isnan(truth) | np.isnan(estimate), np.nan, covered)
        figures[f"bayes/{index}/bias"] = error
        figures[f"bayes/{index}/mse"] = np.square(error)
    return figures


def _true_power(trials: Trials, decision: Decision, chosen: Integers) -> Floats:
    assert decision.phase3 is not None
    truth = trials.truth
    arms = column([0, *decision.doses])
    rows = np.stack([np.zeros_like(chosen), chosen + 1])
    placebo, active = np.take_along_axis(widen(truth.mean(arms), trials.size), rows, axis=0)
    if not truth.endpoint.has_sigma:
        return decision.phase3.of_rates(placebo, active, decision.direction)
    sds = np.take_along_axis(np.broadcast_to(truth.sd(arms), (len(arms), trials.size)), rows, axis=0)
    return decision.phase3.of_means(decision.direction * (active - placebo), sd=np.hypot(*sds))
