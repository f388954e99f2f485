"""What `/fit` and `/final` both say of their data."""

from collections.abc import Sequence
from typing import Any

from service.requests.span import Span
from service.responses import parts
from service.responses.intervals import candidate_fits, parameter_intervals, target_results
from service.schemas.outputs import ResultWarning
from service.stats.curves.candidates import CurveSet
from service.stats.intervals.inference import Inference, infer_best
from service.stats.intervals.method import Method
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals
from service.warnings.shape import about_left_out, about_shape


def estimates(inference: Inference, methods: Sequence[Method]) -> dict[str, Any]:
    return {
        "fit": parts.fit(inference.fitted),
        "intervals": parameter_intervals(infer_best(inference, methods)),
        "recommended": inference.recommended,
        "targets": target_results(inference),
        "candidates": candidate_fits(inference),
    }


def about_estimates(inference: Inference, listed: CurveSet, span: Span, *, tested: bool) -> list[ResultWarning]:
    return [
        *about_left_out(listed, inference.every.curves, "the estimates are made"),
        *about_fit(inference.every),
        *about_intervals(inference, tested=tested),
        *about_shape(inference, span),
    ]


def seed_used(seed: int | None, methods: Sequence[Method]) -> int | None:
    return (seed or 0) if any(each.draws for each in methods) else None
