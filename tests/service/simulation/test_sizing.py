"""A job's chunks and its limit come from all its scenarios, in whatever order."""

import pytest

from service.analyses.simulate import accept
from service.errors import LimitExceededError
from service.requests import feasibility
from service.requests.study import read_study
from service.schemas.simulation import SimulationRequest
from tests.support.simulations import study

pytestmark = pytest.mark.usefixtures("kernels")

QUICK = study()["scenarios"][0]
SLOW = {**QUICK, "weeks_to_response": 4}  # its pending patients are further arms to fit


def request(*scenarios, **changes):
    body = study(scenarios=scenarios, conduct={"patients_per_week": 5}, intervals=["mixture"], **changes)
    return SimulationRequest.model_validate(body)


def seconds(scenario):
    alone = read_study(request(scenario))
    return alone.experiment(alone.cases[0]).seconds


def test_chunks_are_sized_for_the_slowest_scenario():
    chunks = [accept(request(*each, replicates=10**5)).chunks for each in ([QUICK] * 2, [QUICK, SLOW], [SLOW] * 2)]

    assert chunks[0] < chunks[1] == chunks[2]


def test_the_limit_counts_every_scenario(monkeypatch):
    # The limit is rounded to one digit, which this makes exact.
    monkeypatch.setattr(feasibility, "_LONGEST_JOB", 9000 * (seconds(QUICK) + seconds(SLOW)) / 2)

    for scenarios in ([QUICK, SLOW], [SLOW, QUICK]):
        assert accept(request(*scenarios, replicates=4500)).trials == 9000
        with pytest.raises(LimitExceededError, match="9,000 simulated trials"):
            accept(request(*scenarios, replicates=4501))


def test_a_replicate_that_is_too_slow_is_refused_in_any_scenario(monkeypatch):
    monkeypatch.setattr(feasibility, "_SLOWEST_REPLICATE", (seconds(QUICK) + seconds(SLOW)) / 2)

    with pytest.raises(LimitExceededError, match="One replicate"):
        accept(request(QUICK, SLOW))
