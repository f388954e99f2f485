"""Small requests for much work: it is foreseen, kept in bounds, and stopped when told."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fastapi.testclient import TestClient

from service.analyses.fit import fit
from service.analyses.interim import interim
from service.api import analyses
from service.app import create_app
from service.schemas.analyses import FitRequest, InterimRequest
from service.settings import Settings
from service.stats.design import equivalence, weights
from service.stats.fitting import linear, newton
from service.stats.stopping import StoppedError, StopSignal, TooLongError, foresee, stopped_by
from tests.support.processes import wait_for

pytestmark = pytest.mark.usefixtures("kernels")

FORMULA = {
    "name": "formula",
    "formula": "e0+a*(dose^h/(dose^h+k^h))^s",
    "bounds": {"h": [0.5, 8], "k": [1, 200], "s": [0.2, 5]},
}
RESPONDERS = {0: 4, 10: 6, 25: 8, 50: 4, 75: 11, 100: 13}
TWENTY_TARGETS = {
    "model": FORMULA,
    "endpoint": "binary",
    "targets": [{"kind": "ed", "fraction": k / 21} for k in range(1, 21)],
    "data": {"arms": [{"dose": dose, "n": 20, "responders": count} for dose, count in RESPONDERS.items()]},
}
MEANS = {"arms": [{"dose": dose, "n": 20, "mean": count / 20, "sd": 0.45} for dose, count in RESPONDERS.items()]}


def test_twenty_targets_are_foreseen_to_be_slow_and_an_ordinary_fit_is_not():
    with stopped_by(StopSignal(), most_seconds=1):
        assert fit(FitRequest(data=MEANS, targets=TWENTY_TARGETS["targets"][:2])).response.targets
        with pytest.raises(TooLongError) as foreseen:
            fit(FitRequest(**TWENTY_TARGETS))

    # It took 80 s under a profiler, on one core of an AMD EPYC (Zen 3).
    assert 40 < foreseen.value.seconds < 160


def test_a_profile_far_beyond_the_time_limit_is_refused_with_its_cure(client):
    problem = client.post("/fit", json={**TWENTY_TARGETS, "endpoint": "normal", "data": MEANS}).json()

    assert (problem["status"], problem["code"]) == (422, "time_limit_exceeded")
    assert "would take roughly" in problem["detail"]
    assert "Ask for fewer" in problem["detail"]


def test_another_key_gets_a_slow_place_while_one_key_asks_for_all_of_them(monkeypatch, tmp_path):
    go_on = threading.Event()
    started = []

    def slow_fit(request):
        foresee(80)
        started.append(request.title)
        assert request.title == "bob" or go_on.wait(60)
        return fit(FitRequest(data=MEANS))

    monkeypatch.setattr(analyses, "fit", slow_fit)
    keys = {name: name * 12 for name in ("ann", "bob")}
    app = create_app(Settings(redis_url=f"unix://{tmp_path}/absent.sock", api_keys=tuple(keys.values())))

    with TestClient(app) as client, ThreadPoolExecutor(4) as callers:

        def send(name, targets):
            body = {**TWENTY_TARGETS, "title": name, "targets": TWENTY_TARGETS["targets"][:targets]}
            return client.post("/fit", json=body, headers={"Authorization": f"Bearer {keys[name]}"}).status_code

        try:
            flood = [callers.submit(send, "ann", targets) for targets in (1, 4, 16, 20)]
            wait_for(lambda: len(started) >= 2)
            assert send("bob", 20) == 200
            assert started == ["ann", "ann", "bob"]
        finally:
            go_on.set()
        assert [each.result() for each in flood] == [200] * 4


def test_a_design_on_a_thousand_doses_is_judged_by_a_small_witness(monkeypatch):
    doses = np.arange(1000) / 10
    means = doses / (doses + 20) + np.random.default_rng(1).normal(scale=0.7, size=doses.size)
    arms = [{"dose": dose, "n": 2, "mean": mean, "sd": 1} for dose, mean in zip(doses, means, strict=True)]
    plan = {"n": 2000, "doses": doses.tolist(), "rule": "fixed"}

    def few_weights(objective, dose, *rest):
        assert len(dose) < 150
        return weights.best_weights(objective, dose, *rest)

    monkeypatch.setattr(equivalence, "best_weights", few_weights)
    step = interim(InterimRequest(candidates="standard", stage1={"arms": arms}, plan=plan))

    # The bound is under the efficiency against any design, and near that against the best on eleven of the doses.
    allocation = step.allocation
    rival = doses[np.r_[0:1000:100, 999]]
    limits = np.array([[0.0] * 11, [1.0] * 11])
    rival_weights = weights.best_weights(allocation.objective, rival[:, None], limits, 1e-6)[:, 0]
    efficiency = 1 / allocation.efficiency_of(rival, rival_weights)
    assert 0.9 * efficiency < step.response.design.efficiency_bound <= efficiency


@pytest.mark.parametrize(
    ("module", "name", "output"),
    [(linear, "_scan_each", -1), (linear, "_solve_each", -3), (newton, "_descend", -2), (weights, "_optimise", -1)],
)
def test_a_long_kernel_that_is_told_to_stop_returns_without_doing_its_work(monkeypatch, module, name, output):
    signal = StopSignal()
    kernel = getattr(module, name)
    untouched = []

    def told_to_stop(*arguments):
        arguments[output][:] = 7.0
        signal.set()
        try:
            kernel(*arguments)
        finally:
            untouched.append(bool((arguments[output] == 7.0).all()))

    monkeypatch.setattr(module, name, told_to_stop)
    plan = {"n": 100, "doses": list(RESPONDERS)}
    request = InterimRequest(
        model={"name": "sigmoid_emax"}, stage1=MEANS, plan=plan, targets=[{"kind": "ed", "fraction": 0.5}]
    )

    with stopped_by(signal), pytest.raises(StoppedError):
        interim(request)
    assert untouched == [True]
