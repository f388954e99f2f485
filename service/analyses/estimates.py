"""What the analyses of data have in common."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from service.requests.protocol import Trial
from service.responses import parts
from service.responses.bayes import bayes_result
from service.responses.decision import comparisons, decision_result
from service.responses.intervals import candidate_results, parameter_intervals, target_results
from service.schemas.outputs import ResultWarning
from service.stats.arrays import Integers
from service.stats.intervals.inference import Inference, infer_best
from service.stats.protocol import Final, Protocol
from service.warnings.bayes import about_chosen_dose, about_posterior
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals
from service.warnings.shape import about_left_out, about_shape


def estimates(step: Final, trial: Trial) -> dict[str, Any]:
    """The fields that the responses of `/fit` and `/final` share."""
    protocol = trial.protocol
    return _of_curves(step.inference, protocol) | {
        "decision": decision_result(protocol, step.findings, step.stages, step.reject),
        "bayes": bayes_result(protocol, step.posterior, trial.doses),
        "comparisons": comparisons(protocol, step.stages, step.claims, final=True),
    }


def _of_curves(inference: Inference | None, protocol: Protocol) -> dict[str, Any]:
    if inference is None:
        return {"fit": None, "intervals": {}, "recommended": None, "targets": []}
    return {
        "fit": parts.fit(inference.fitted),
        "intervals": parameter_intervals(infer_best(inference, protocol.methods)),
        "recommended": inference.recommended,
        "targets": target_results(inference),
        "candidates": candidate_results(inference),
    }


def about_estimates(step: Final, trial: Trial) -> Iterator[ResultWarning]:
    yield from about_posterior(trial.protocol, step.posterior)
    yield from about_chosen_dose(step)
    if inference := step.inference:
        yield from about_left_out(trial.candidates, inference.candidate_fits.curves, "the estimates are made")
        yield from about_fit(inference.candidate_fits)
        yield from about_intervals(inference, tested=trial.protocol.test is not None)
        yield from about_shape(inference, trial.candidates, trial.span)


def as_seeds(seed: int | None) -> Integers:
    """For a batch of one."""
    return np.array([seed or 0], dtype=np.int64)


def seed_used(seed: int | None, protocol: Protocol) -> int | None:
    return (seed or 0) if any(each.draws for each in protocol.methods) else None
