"""Running simulations over HTTP."""

from tests.support.processes import wait_for


def study(**changes):
    """Two of the paper's scenarios."""
    truth = {"e0": 2, "emax": 0.467, "ed50": 25}
    return {
        "model": {"name": "emax", "bounds": {"ed50": [0.015, 1500]}},
        "stage1": {"n": 27},
        "plan": {"n": 270, "dose_range": [0, 150]},
        "scenarios": [{"truth": truth, "guess": {"ed50": 50}, "sigma": sigma} for sigma in (0.1, 0.25)],
        "replicates": 2000,
        "seed": 1,
        **changes,
    }


def submit(client, request):
    """Submit a simulation, and return its path."""
    response = client.post("/simulate", json=request)
    assert response.status_code == 202, response.text
    return response.headers["Location"]


def result_of(client, path):
    wait_for(lambda: client.get(path).json()["status"] not in ("queued", "running"), seconds=300)
    response = client.get(f"{path}/result")
    assert response.status_code == 200, response.text
    return response.json()


def simulate(client, request):
    """Submit a simulation, wait for it, and return its result."""
    return result_of(client, submit(client, request))
