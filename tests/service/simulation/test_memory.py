"""A worker collects garbage seldom, so a batch's arrays must go as soon as it is tallied."""

import gc

import pytest

from service.analyses.simulate import Simulation, accept
from service.schemas.simulation import SimulationRequest
from tests.support import dose_choice, simulations

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.mark.parametrize("body", [simulations.study(replicates=50), dose_choice.study(replicates=50)])
def test_a_chunk_leaves_nothing_for_the_collector(body):
    simulation = Simulation(accept(SimulationRequest.model_validate(body)).spec)
    simulation.compute(0)
    gc.collect()
    gc.disable()
    try:
        simulation.compute(0)
        assert gc.collect() == 0
    finally:
        gc.enable()
