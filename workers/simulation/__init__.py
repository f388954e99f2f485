"""A Monte Carlo study as a job: compute each chunk, fold the chunks in order, and write the result."""

from workers.simulation.job import Simulation
from workers.simulation.tally import TALLY_VERSION

__all__ = ["TALLY_VERSION", "Simulation"]
