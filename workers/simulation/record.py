"""What is tallied of each simulated trial. A figure that a replicate lacks is NaN, and is left out of the sums.

A table of errors has a row for each estimand, then one for the log of each parameter with positive bounds. A table
of squared errors has one more, the paper's total.
"""

import numpy as np

from service.stats.arrays import Floats, widen
from service.stats.curve import Curve
from service.stats.information import information
from workers.simulation.scales import Scales
from workers.simulation.tally import Tally
from workers.simulation.trials import Batch, Outcome


def record(tally: Tally, scales: Scales, batch: Batch) -> None:
    curve, size, count = scales.estimands.curve, batch.size, len(scales.truth)
    tally.add("pilot/errors", _errors(curve, batch.pilot_estimates, scales.case.truth), size)
    tally.add("pilot/at_bound", _at_bound(curve, batch.pilot_estimates), size)
    baseline = None
    for name, outcome in batch.outcomes.items():
        errors = _errors(curve, scales.estimands.values(outcome.theta), scales.centre)
        squares = np.empty((len(errors) + 1, size))
        np.square(errors, out=squares[:-1])
        squares[: curve.size].sum(axis=0, out=squares[-1])
        baseline = squares if baseline is None else baseline
        tally.add(f"{name}/errors", errors, size)
        tally.add(f"{name}/squares", squares, size)
        tally.add(f"{name}/against_fixed", squares, size, baseline)
        tally.add(f"{name}/at_bound", _at_bound(curve, outcome.theta), size)
        tally.add(f"{name}/fell_back", outcome.designs.fell_back[None].astype(float), size)
        _record_covariances(tally, name, scales, outcome, errors[: curve.size])
        _record_doses(tally, name, scales, outcome, size)
        errors[curve.logged] = errors[count:]
        tally.sketch(f"{name}/estimates", errors[:count] * (1 / scales.sketch_unit))
        for method, limits in outcome.limits.items():
            _record_coverage(tally, f"{name}/{method}", scales, limits)


def _errors(curve: Curve, values: Floats, truth: Floats) -> Floats:
    errors = np.concatenate([values - truth, np.log(values[curve.logged] / truth[curve.logged])])
    if not np.isfinite(errors[: curve.size].sum()):
        errors[:, ~np.isfinite(errors[: curve.size]).all(axis=0)] = np.nan
    return errors


def _at_bound(curve: Curve, theta: Floats) -> Floats:
    phi, (lower, upper) = theta[curve.searched], curve.box[:, curve.searched]
    return np.where(np.isnan(theta[0]), np.nan, ((phi <= lower) | (phi >= upper)).any(axis=0))[None]


def _record_covariances(tally: Tally, name: str, scales: Scales, outcome: Outcome, errors: Floats) -> None:
    curve, size = scales.estimands.curve, errors.shape[1]
    rows, columns = np.triu_indices(curve.size)
    designs = scales.case.space.informing(outcome.designs, scales.case.pilot)
    stage2 = information(curve, designs.dose, designs.weight, scales.case.truth)
    tally.add(f"{name}/products", errors[rows], size, errors[columns])
    tally.add(f"{name}/information", stage2.matrix[rows, columns], size, stage2.inverse[rows, columns])


def _record_coverage(tally: Tally, name: str, scales: Scales, limits: Floats) -> None:
    (lower, upper), truth = limits, scales.truth
    kinds = [
        (lower <= truth) & (truth <= upper),
        truth < lower,
        truth > upper,
        np.isnan(lower + upper) & ~(lower < upper),
    ]
    tally.add(name, np.concatenate(kinds).astype(float), limits.shape[2])
    tally.sketch(name, (upper - lower) / scales.unit)


def _record_doses(tally: Tally, name: str, scales: Scales, outcome: Outcome, size: int) -> None:
    space, dose = scales.case.space, outcome.stage2.dose
    members = max(dose.shape[1], outcome.stage2.n.shape[1])
    n, inner = widen(outcome.stage2.n, members), (dose > space.low) & (dose < space.high)
    shares = [(n * (dose == named)).sum(axis=0) for named in scales.named_doses]
    tally.add(f"{name}/doses", np.vstack([*shares, (n * inner).sum(axis=0)]) / space.n, size)
    given = inner & (n > 0)
    ratios = np.log(widen(dose, members)[given] / scales.middle_dose)
    tally.sketch(f"{name}/doses", ratios[None], n[given] * (size // members))
