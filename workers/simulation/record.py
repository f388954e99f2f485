"""What is tallied of each simulated trial. A figure that a replicate lacks is NaN, and is left out of the sums."""

import numpy as np

from service.stats.arrays import Floats
from service.stats.curve import Curve
from service.stats.information import information
from workers.simulation.tally import Tally
from workers.simulation.trials import Batch, Experiment, Outcome


def error_names(curve: Curve) -> list[str]:
    """The rows of a table of errors."""
    return [*curve.parameters, *(f"log_{curve.parameters[j]}" for j in curve.logged)]


def record(tally: Tally, experiment: Experiment, batch: Batch) -> None:
    curve, size = experiment.study.curve, batch.size
    tally.add("pilot/errors", _errors(experiment, batch.pilot_estimates), size)
    tally.add("pilot/at_bound", _at_bound(curve, batch.pilot_estimates), size)
    baseline = None
    for name, outcome in batch.outcomes.items():
        errors = _errors(experiment, outcome.fits.theta)
        squares = np.empty((len(errors) + 1, size))  # the last row is the paper's total
        np.square(errors, out=squares[:-1])
        squares[: curve.size].sum(axis=0, out=squares[-1])
        baseline = squares if baseline is None else baseline
        tally.add(f"{name}/errors", errors, size)
        tally.add(f"{name}/squares", squares, size)
        tally.add(f"{name}/against_fixed", squares, size, baseline)
        tally.add(f"{name}/at_bound", _at_bound(curve, outcome.fits.theta), size)
        _record_covariances(tally, name, experiment, outcome, errors[: curve.size])


def _errors(experiment: Experiment, theta: Floats) -> Floats:
    curve, truth = experiment.study.curve, experiment.case.truth
    errors = np.concatenate([theta - truth, np.log(theta[curve.logged] / truth[curve.logged])])
    if not np.isfinite(errors.sum()):
        errors[:, ~np.isfinite(errors).all(axis=0)] = np.nan
    return errors


def _at_bound(curve: Curve, theta: Floats) -> Floats:
    phi, (lower, upper) = theta[curve.searched], curve.box[:, curve.searched]
    return np.where(np.isnan(theta[0]), np.nan, ((phi <= lower) | (phi >= upper)).any(axis=0))[None]


def _record_covariances(tally: Tally, name: str, experiment: Experiment, outcome: Outcome, errors: Floats) -> None:
    curve, size = experiment.study.curve, errors.shape[1]
    rows, columns = np.triu_indices(curve.size)
    stage2 = information(curve, outcome.designs.dose, outcome.designs.weight, experiment.case.truth)
    tally.add(f"{name}/products", errors[rows], size, errors[columns])
    tally.add(f"{name}/information", stage2.matrix[rows, columns], size, stage2.inverse[rows, columns])
