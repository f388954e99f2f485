"""Studies of the Bayesian curve, the decision and the claims.

docs/decision.md has them in full, and the tests run them on fewer trials. A figure is a `value` with its `se`.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from service.stats.design.space import Designs
from service.stats.rules.rule import Rule
from service.stats.simulation.trials import batches
from service.validation.known import REFERENCE_DOSES, REFERENCE_SCENARIOS
from service.validation.product import ask, simulate
from tests.support.experiments import experiment
from tests.support.trials import reference, rows

SEED = 1


def enrolled(doses, n):
    sizes = np.broadcast_to(n, len(doses)).tolist()
    return {"arms": [{"dose": dose, "n": size} for dose, size in zip(doses, sizes, strict=True)]}


def effects_at(doses):
    return [{"kind": "effect", "dose": dose} for dose in doses]


def emax_truth(*, placebo=0.0, at_top, ed50, top):
    truth = {"e0": placebo, "emax": at_top * (top + ed50) / top, "ed50": ed50}
    return {"curve": {"name": "emax"}, "truth": truth, "sigma": 1}


def results(request, replicates, rule="fixed"):
    """One rule's figures in each scenario."""
    found = simulate(request | {"replicates": replicates, "seed": SEED})
    return [scenario["rules"][rule] for scenario in found["scenarios"]]


def credible_coverages(result):
    return [target["coverage"] for target in result["bayes"]["targets"]]


def share(events):
    value = np.mean(events)
    return {"value": value, "se": np.sqrt(value * (1 - value) / len(events))}


def clustered_mean(totals, counts):
    """Of values that are independent between trials only. Each argument has one entry for each trial."""
    value = np.sum(totals) / np.sum(counts)
    return {"value": value, "se": np.linalg.norm(totals - value * np.asarray(counts)) / np.sum(counts)}


# Published trials


def published_trials():
    """Each as rows of dose, estimate and standard error, by ascending dose."""
    by_trial = itertools.groupby(rows(reference("published_estimates.csv")), key=lambda row: row["trial"])
    return [
        np.array(sorted([float(arm[column]) for column in ("dose", "estimate", "se")] for arm in arms))
        for _, arms in by_trial
    ]


def _fitted(others, dose, **curves):
    doses, values, errors = others.T
    estimates = {"doses": doses.tolist(), "values": values.tolist(), "covariance": np.diag(errors**2).tolist()}
    return ask("/fit", {"data": {"estimates": estimates}, "targets": [{"kind": "mean", "dose": dose}], **curves})


def by_bayesian_curve(others, dose):
    return _fitted(others, dose, bayes={})["bayes"]["targets"][0]["estimate"]


def by_emax(others, dose):
    return _fitted(others, dose, model={"name": "emax"})["targets"][0]["estimate"]


def by_candidates(others, dose):
    return _fitted(others, dose, candidates="standard", bootstrap_draws=100)["targets"][0]["estimate"]


def by_straight_lines(others, dose):
    return np.interp(dose, others[:, 0], others[:, 1])


def left_out_errors(trial, predict):
    """For each arm but the first and the last: the error of its prediction from the others, in its standard errors."""
    errors = []
    for arm in range(1, len(trial) - 1):
        dose, estimate, standard_error = trial[arm].tolist()
        errors.append((predict(np.delete(trial, arm, axis=0), dose) - estimate) / standard_error)
    return np.array(errors)


# Coverage

DOSE_CHOICE_DOSES = [0, 1, 2, 4, 8, 16, 32, 64]
DOSE_CHOICE_TRIAL = {
    "decision": {"effect": 0.4},
    "stage1": enrolled([0, 2, 8, 64], [36, 12, 24, 24]),
    "plan": {"n": 154, "doses": DOSE_CHOICE_DOSES},
    "scenarios": [{"drugs": {"effect": 0.75, "log_sd": 0.5}, "sigma": 1}],
}
SIX_TRUTHS = {"stage1": enrolled(REFERENCE_DOSES, 42), "scenarios": list(REFERENCE_SCENARIOS.values())}
THREE_DOSES = {
    "stage1": enrolled([0, 50, 100], 80),
    "scenarios": [emax_truth(at_top=0.6, ed50=10, top=100)],
    "targets": [{"kind": "td", "effect": 0.3}],
}


# Calibration


@np.errstate(all="ignore")
def reaches_and_truths(replicates, *, prior, drawn_from):
    """[dose, trial], at the end of the dose-choice trial: `reaches`, and whether the dose has the effect in truth.

    `prior` is `bayes.effect`, or None for the default. δ is normal, with the `mean` and `sd` of `drawn_from`.
    """
    study = experiment(DOSE_CHOICE_TRIAL | {"bayes": {"effect": prior}})
    study = replace(study, protocols={"decision": study.protocols["decision"]})
    random = np.random.default_rng(SEED)
    reaches = []
    truths = []
    for numbers in _batches(study, replicates):
        delta = random.normal(drawn_from["mean"], drawn_from["sd"], len(numbers.replicates))
        drugs = replace(study.scenario.of_replicates(numbers), delta=delta)
        findings = study.run(numbers, study.fast_precision, drugs)["decision"].final.findings
        reaches.append(findings.reaches)
        truths.append(drugs.effects(findings.decision.doses) >= findings.decision.effect)
    return np.hstack(reaches), np.hstack(truths)


def calibration_gaps(reaches, truths):
    """For each tenth of the scale: the share of its doses that have the effect, less their mean `reaches`."""
    tenths = np.minimum(np.floor(10 * reaches), 9)
    members = [tenths == tenth for tenth in range(10)]
    return [clustered_mean(((truths - reaches) * each).sum(axis=0), each.sum(axis=0)) for each in members]


def _batches(study, replicates):
    return batches(SEED, 0, range(replicates), study.batch_size)


# False claims

CLAIM_DOSES = [0, 1, 2, 4, 8]


@dataclass(frozen=True, kw_only=True, eq=False)
class Chaser(Rule):
    """A committee that gives half of stage 2 to placebo, and half to the dose with the best mean in the pilot."""

    name = "chaser"
    needs_curves = False

    among: int  # it looks at this many of the lowest active doses

    def design(self, pilots, precision):
        means = pilots.arms.mean
        best = 1 + means[1 : self.among + 1].argmax(axis=0)
        weight = np.zeros_like(means)
        weight[0] = 0.5
        weight[best, np.arange(pilots.arms.size)] = 0.5
        return Designs(pilots.arms.dose, weight)


@np.errstate(all="ignore")
def false_claims(replicates, *, means, chasing=None, binary=False, drift=0.0):
    """The share of trials that claim a dose whose true mean is placebo's.

    Stage 2 goes to the best-looking of the lowest `chasing` doses; or without that, by `select` with a `keep` of 1.
    """
    truth = {"arms": [{"dose": dose, "mean": mean} for dose, mean in zip(CLAIM_DOSES, means, strict=True)]}
    study = experiment(
        {
            "endpoint": "binary" if binary else "normal",
            "test": {"direction": "increasing", "claims": True},
            "decision": {"effect": 0.15 if binary else 0.3},
            "stage1": enrolled(CLAIM_DOSES, 20),
            "plan": {"n": 120, "doses": CLAIM_DOSES, "rule": "select", "keep": 1},
            "conduct": {"drift": drift},
            "scenarios": [truth if binary else truth | {"sigma": 1}],
        }
    )
    protocol = study.protocols["select"]
    if chasing:
        usual = protocol.plan.rule
        chaser = Chaser(beliefs=usual.beliefs, space=usual.space, endpoint=usual.endpoint, among=chasing)
        protocol = replace(protocol, plan=replace(protocol.plan, rule=chaser))
    study = replace(study, protocols={"committee": protocol})
    inactive = np.array(means[1:]) == means[0]
    finals = (study.run(numbers, study.fast_precision)["committee"].final for numbers in _batches(study, replicates))
    return share(np.concatenate([final.claims.claimed[inactive].any(axis=0) for final in finals]))


# Borrowing

HISTORY = {"mean": 0, "sd": 0.2}  # worth 25 patients


def borrowing_trial(*, on_placebo=25, history=None, **more):
    return {
        "stage1": enrolled([0, 4, 16, 64], [on_placebo, 50, 50, 50]),
        "decision": {"effect": 0.4},
        "bayes": {"placebo": history},
        **more,
    }


def moved_placebo(prior_sds, *, effect):
    """Emax, with placebo this many of the prior's SDs above what history says."""
    return emax_truth(placebo=prior_sds * HISTORY["sd"], at_top=effect, ed50=8, top=64)
