"""A simulation's life, over HTTP, on the real stack."""

from service.schemas.simulation import SimulationResult
from tests.support.processes import serve, wait_for
from tests.support.simulations import result_of, simulate, study, submit

ENDLESS = 400_000_000


def test_a_simulation_is_accepted_followed_and_fetched(stack):
    accepted = stack.post("/simulate", json=study())
    links = accepted.json()["links"]
    assert (accepted.status_code, accepted.json()["status"]) == (202, "queued")
    assert accepted.headers["Location"] == links["self"]

    result = result_of(stack, links["self"])
    status = stack.get(links["self"]).json()
    assert (status["status"], status["seed"], status["error"]) == ("succeeded", 1, None)
    assert status["progress"] == {"done": 4000, "total": 4000}
    assert len(SimulationResult.model_validate(result).scenarios) == 2
    assert stack.get(links["result"]).headers["Content-Type"] == "application/json"
    assert stack.post(links["cancel"]).json()["code"] == "job_ended"


def test_a_drawn_seed_is_reported_and_repeats_the_result(stack):
    request = study()
    del request["seed"]
    path = submit(stack, request)

    again = simulate(stack, study(seed=stack.get(path).json()["seed"]))
    assert result_of(stack, path)["scenarios"] == again["scenarios"]


def test_a_huge_simulation_shows_progress_lets_a_small_one_by_and_can_be_cancelled(stack):
    path = submit(stack, study(replicates=ENDLESS))
    try:
        wait_for(lambda: stack.get(path).json()["eta_seconds"])
        assert simulate(stack, study())["scenarios"]
        status = stack.get(path).json()
        assert status["status"] == "running"
        assert 0 < status["progress"]["done"] < status["progress"]["total"]
        assert stack.get(f"{path}/result").status_code == 409
    finally:
        cancelled = stack.post(f"{path}/cancel").json()

    assert cancelled["status"] == "cancelled"
    assert stack.get(path).json() == cancelled
    assert stack.get(f"{path}/result").json()["code"] == "no_result"


def test_an_unknown_id_is_a_404(stack):
    for response in (
        stack.get("/simulate/x"),
        stack.get("/simulate/x/result"),
        stack.post("/simulate/x/cancel"),
    ):
        assert (response.status_code, response.json()["code"]) == (404, "job_not_found")


def test_the_same_seed_gives_the_same_result_with_one_worker_and_with_several(stack, processes):
    alone = serve(processes, workers=1).client()
    request = study(replicates=300_000)

    assert (alone.get("/ready").json()["workers"], stack.get("/ready").json()["workers"]) == (1, 2)
    assert simulate(alone, request) == simulate(stack, request)
