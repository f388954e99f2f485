"""What is tallied of each simulated trial. A figure that a replicate lacks is NaN, and is left out of the sums.

A table of errors has a row for each estimand, then one for the log of each parameter with positive bounds. A table
of squared errors has two more: the curve's error, and the paper's total.
"""

from functools import cache, partial

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.fitting.information import information
from service.stats.simulation.curve_error import curve_error
from service.stats.simulation.scales import Scales
from service.stats.simulation.tally import Tally
from service.stats.simulation.trials import Batch, Outcome

CURVE, TOTAL = -2, -1


def record(tally: Tally, scales: Scales, batch: Batch) -> None:
    estimands, size, count = scales.estimands, batch.size, len(scales.truth)
    own = len(estimands.parameters)
    tally.add("pilot/errors", _errors(estimands, batch.pilots.fits[0].theta[:own], scales.centre[:own]), size)
    tally.add("pilot/at_bound", batch.pilots.of_best(_at_bound), size)
    benchmark = None
    for name, outcome in batch.outcomes.items():
        fits = outcome.fits
        errors = _errors(estimands, estimands.values(fits.theta), scales.centre)
        completed = partial(_completed, outcome.stopped)
        errors = completed(errors)
        squares = np.empty((len(errors) + 2, size))
        np.square(errors, out=squares[: len(errors)])
        squares[CURVE] = completed(curve_error(fits.curves.average.response, fits.theta, *scales.true_effects))
        squares[:own].sum(axis=0, out=squares[TOTAL])
        benchmark = squares if benchmark is None else benchmark
        tally.add(f"{name}/errors", errors, size)
        tally.add(f"{name}/squares", squares, size)
        if squares is not benchmark:
            tally.add(f"{name}/against_fixed", squares, size, benchmark)
        tally.add(f"{name}/at_bound", completed(fits.of_best(_at_bound)), size)
        tally.add(
            f"{name}/stopped", np.zeros((1, 1)) if outcome.stopped is None else floats(outcome.stopped[None]), size
        )
        tally.add(f"{name}/fell_back", outcome.designs.fell_back[None].astype(float), size)
        if own:
            _record_covariances(tally, name, scales, outcome, errors[:own])
        else:
            tally.add(f"{name}/selected", completed(floats(fits.best == column(range(len(fits.fits))))), size)
        if outcome.rejections is not None and outcome.untestable is not None:
            tally.add(f"{name}/untestable", floats(outcome.untestable[None]), size)
            tally.add(f"{name}/rejections", floats(outcome.rejections), size)
        _record_doses(tally, name, scales, outcome, size)
        errors[estimands.logged] = errors[count:]
        tally.sketch(f"{name}/estimates", errors[:count] * (1 / scales.sketch_unit))
        for method, limits in outcome.limits.items():
            _record_coverage(tally, f"{name}/{method}", scales, limits, outcome.stopped)


def _completed(stopped: Flags | None, figures: Floats) -> Floats:
    return figures if stopped is None else np.where(stopped, np.nan, figures)


def _errors(estimands: Estimands, values: Floats, truth: Floats) -> Floats:
    errors, own = np.empty((len(values) + estimands.logged.size, values.shape[1])), len(estimands.parameters)
    np.subtract(values, truth, out=errors[: len(values)])
    for row, j in enumerate(estimands.logged, len(values)):
        np.log(values[j] * (1 / truth[j]), out=errors[row])
    if not np.isfinite(errors[:own].sum()):
        errors[:, ~np.isfinite(errors[:own]).all(axis=0)] = np.nan
    return errors


def _at_bound(curve: Curve, theta: Floats) -> Floats:
    return floats(curve.on_edge(theta) + 0 * theta.sum(axis=0, keepdims=True))  # NaN for a failed fit


def _record_covariances(tally: Tally, name: str, scales: Scales, outcome: Outcome, errors: Floats) -> None:
    experiment, (p, size) = scales.experiment, errors.shape
    rows, columns = triangle(p)
    tally.add(f"{name}/products", errors, size, rows=np.stack([rows, columns]))
    if experiment.model_is_true:
        designs = experiment.space.informing(outcome.designs, experiment.pilot)
        stage2 = information(experiment.truth.curve, designs.dose, designs.weight, experiment.truth.theta)
        matrix, inverse = stage2.matrix.reshape(p * p, -1), stage2.inverse.reshape(p * p, -1)
        tally.add(f"{name}/information", matrix, size, inverse, np.stack([rows * p + columns] * 2))


@cache
def triangle(size: int) -> tuple[Integers, Integers]:
    """The rows and columns of a symmetric matrix that are tallied."""
    rows, columns = np.triu_indices(size)
    return rows, columns


def _record_coverage(tally: Tally, name: str, scales: Scales, limits: Floats, stopped: Flags | None) -> None:
    (lower, upper), truth = limits, scales.truth
    kinds = [
        (lower <= truth) & (truth <= upper),
        truth < lower,
        truth > upper,
        np.isnan(lower + upper) & ~(lower < upper),
    ]
    tally.add(name, _completed(stopped, np.concatenate(kinds).astype(float)), limits.shape[2])
    tally.sketch(name, _completed(stopped, (upper - lower) / scales.unit))


def _record_doses(tally: Tally, name: str, scales: Scales, outcome: Outcome, size: int) -> None:
    space, named = scales.experiment.space, scales.named_doses
    members = max(each.shape[1] for each in outcome.enrolled)
    patients = np.zeros((named.size + 1, members))  # the last row is for all doses between the ends
    for dose, n in zip(*outcome.enrolled, strict=True):
        least, most = dose.min(), dose.max()
        for row in range(np.searchsorted(named, least), np.searchsorted(named, most, side="right")):
            patients[row] += n if least == most else n * (dose == named[row])
        if most > space.low and least < space.high:
            given = n * ((dose > space.low) & (dose < space.high))
            patients[-1] += given
            ratios = np.where(given > 0, np.log(dose / scales.middle_dose), np.nan)
            tally.sketch(f"{name}/doses", ratios[None], given * (size // given.size))
    tally.sketch(f"{name}/doses", np.empty((1, 0)))  # it must exist even if no dose was between the ends
    tally.add(f"{name}/doses", patients * (1 / scales.experiment.n2), size)
