"""Warnings about a size."""

from collections.abc import Iterator

import numpy as np

from service.schemas.outputs import ResultWarning
from service.schemas.size import Power
from service.stats.curves.candidates import CurveSet
from service.stats.testing.size import FixedTrial
from service.warnings.catalogue import Code


def about_size(
    trial: FixedTrial, curves: CurveSet, n: int, power: Power | None, *, precision: bool
) -> Iterator[ResultWarning]:
    if power and power.least < power.mean - 0.15:
        worst = curves.candidates[int(np.argmin(power.by_candidate))]
        yield Code.POWER_UNEVEN(
            f"If `{worst.label}` is true, the power is only {power.least:.0%}, against a mean of {power.mean:.0%}. "
            'To guard against that, want it "of": "least".'
        )
    if precision and len(curves.curves) > 1:
        yield Code.CURVE_ASSUMED_KNOWN(
            "Each half-width is for a trial that knows its curve. The bootstrap interval over the candidates allows "
            "for not knowing it, and is usually wider. `/simulate` gives its `median_width`."
        )
    if trial.has_few_counts(n).any():
        found = []
        if power:
            found.append(
                "The power is therefore counted over the possible outcomes. It rises unevenly with the size, so try "
                "the sizes on either side."
            )
        if precision:
            found.append("The half-width is rough, so confirm it with `/simulate`.")
        yield Code.SMALL_ARMS(
            f"Some arm expects only {trial.rarer_outcomes(n).min():.2g} patients with its rarer outcome, which is too "
            f"few for normal theory. {' '.join(found)}"
        )
