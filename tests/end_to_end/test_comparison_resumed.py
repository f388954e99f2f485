"""A comparison of designs, on real Valkey and workers."""

import json

from service.analyses.simulate import accept
from service.schemas.simulation import SimulationRequest
from service.validation.product import simulate
from tests.support.dose_choice import PLAN, study
from tests.support.processes import MIDCOURSE, wait_for


def test_a_comparison_resumes_after_its_worker_is_killed(kernels, processes, valkey, store):
    request = study(designs=[{}, {"plan": PLAN | {"rule": "select"}}], replicates=12_000)
    accepted = accept(SimulationRequest.model_validate(request))
    job = store.submit(spec=accepted.spec, seed=1, chunks=accepted.chunks, trials=accepted.trials, title=None)
    settings = {"MIDCOURSE_REDIS_URL": valkey.url, "MIDCOURSE_LEASE_SECONDS": 2}

    first = processes.start(MIDCOURSE, "worker", **settings)
    wait_for(lambda: store.get(job.id).done)
    first.kill()
    assert 0 < store.get(job.id).done < 24_000

    processes.start(MIDCOURSE, "worker", **settings)
    wait_for(lambda: store.get(job.id).status not in ("queued", "running"))
    assert store.get(job.id).done == 24_000
    assert json.loads(store.result(job.id)) == simulate(request)
