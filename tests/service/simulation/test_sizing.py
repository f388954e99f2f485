"""A job's chunks and its limit come from all its scenarios, in whatever order."""

import pytest

from service.analyses.simulate import accept
from service.errors import LimitExceededError
from service.requests import feasibility
from service.requests.study import Study, read_study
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


@pytest.mark.parametrize(
    ("changes", "message", "pilots"),
    [
        ({"replicates": 10**9}, "1,000,000,000 simulated trials", 0),
        ({"replicates": 10**6, "intervals": ["bootstrap"]}, "nested draws", 0),
        ({"replicates": 6 * 10**7}, "With these curves", 1),
        ({"intervals": ["bootstrap"], "bootstrap_draws": 200_000, "replicates": 2}, "One replicate", 1),
    ],
)
def test_too_much_work_is_refused_before_the_pilots_of_a_grid_are_allocated(monkeypatch, changes, message, pilots):
    allocated = []
    prepare = Study.experiment
    monkeypatch.setattr(Study, "experiment", lambda self, case: allocated.append(case) or prepare(self, case))
    grid = {
        "curve": {"name": "emax"},
        "truth": [{"e0": 0, "emax": 1, "ed50": 20}],
        "sigma": [1],
        "n1": list(range(30, 46)),
    }
    body = {"candidates": "standard", "stage1": {"n": 60}, "plan": {"n": 120, "dose_range": [0, 100]}, "grid": grid}

    with pytest.raises(LimitExceededError, match=message):
        accept(SimulationRequest.model_validate(body | changes))
    assert len(allocated) == pilots
