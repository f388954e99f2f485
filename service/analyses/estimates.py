"""What the analyses of data have in common."""

from typing import Any

import numpy as np

from service.requests.protocol import Trial
from service.responses import parts
from service.responses.intervals import candidate_results, parameter_intervals, target_results
from service.schemas.outputs import ResultWarning
from service.stats.arrays import Integers
from service.stats.intervals.inference import Inference, infer_best
from service.stats.protocol import Protocol
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals
from service.warnings.shape import about_left_out, about_shape


def estimates(inference: Inference, protocol: Protocol) -> dict[str, Any]:
    """The fields that the responses of `/fit` and `/final` share."""
    return {
        "fit": parts.fit(inference.fitted),
        "intervals": parameter_intervals(infer_best(inference, protocol.methods)),
        "recommended": inference.recommended,
        "targets": target_results(inference),
        "candidates": candidate_results(inference),
    }


def about_estimates(inference: Inference, trial: Trial) -> list[ResultWarning]:
    return [
        *about_left_out(trial.candidates, inference.candidate_fits.curves, "the estimates are made"),
        *about_fit(inference.candidate_fits),
        *about_intervals(inference, tested=trial.protocol.test is not None),
        *about_shape(inference, trial.candidates, trial.span),
    ]


def as_seeds(seed: int | None) -> Integers:
    """For a batch of one."""
    return np.array([seed or 0], dtype=np.int64)


def seed_used(seed: int | None, protocol: Protocol) -> int | None:
    return (seed or 0) if any(each.draws for each in protocol.methods) else None
