"""Simulated trials themselves, with no tally."""

import numpy as np

from service.requests.study import read_study
from service.schemas.simulation import SimulationRequest
from service.stats.random_numbers import RandomNumbers


def experiment(body):
    """Of a simulation request's first scenario."""
    study = read_study(SimulationRequest.model_validate(body))
    return study.experiment(study.cases[0])


def numbers(replicates):
    return RandomNumbers(
        seed=0, scenario=0, replicates=range(replicates) if isinstance(replicates, int) else replicates
    )


@np.errstate(all="ignore")
def run(experiment, replicates, precision=None):
    """One batch of trials, by rule."""
    return experiment.run(numbers(replicates), precision or experiment.fast_precision)
