"""Trials and known answers that many tests share."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from service.validation.known import REFERENCE_SCENARIOS, REFERENCE_TRIAL

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"
DATA = Path(__file__).parents[2] / "service" / "validation" / "answers"

WORKED = json.loads((DATA / "worked_example.json").read_text())
PAPER_MODEL = {"name": "emax", "bounds": {"ed50": [0.015, 1500]}}
PAPER_PLAN = {"n": 270, "dose_range": [0, 150]}


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def reference(name):
    """Other people's data is not part of the project, so a test that needs it skips where it is absent."""
    if not (REFERENCE / name).exists():
        pytest.skip(f"{name} is not available")
    return REFERENCE / name


def patients(doses, responses):
    return {"patients": [{"dose": float(x), "response": float(y)} for x, y in zip(doses, responses, strict=True)]}


def arms(doses, means, n=9, sd=0.1):
    sizes = np.broadcast_to(n, len(doses))
    spread = {} if sd is None else {"sd": sd}
    return {
        "arms": [
            {"dose": float(x), "n": int(size), "mean": float(y), **spread}
            for x, size, y in zip(doses, sizes, means, strict=True)
        ]
    }


def responders(doses, counts, n):
    sizes = np.broadcast_to(n, len(doses))
    return {
        "arms": [
            {"dose": float(x), "n": int(size), "responders": int(r)}
            for x, size, r in zip(doses, sizes, counts, strict=True)
        ]
    }


def emax(dose, e0=2.0, emax=0.467, ed50=25.0):
    dose = np.asarray(dose, dtype=float)
    return e0 + emax * dose / (dose + ed50)


def emax_gradient(dose, e0=2.0, emax=0.467, ed50=25.0):
    dose = np.asarray(dose, dtype=float)
    return np.stack(np.broadcast_arrays(1.0, dose / (dose + ed50), -emax * dose / (dose + ed50) ** 2), axis=-1)


def scenario(true_ed50, guess_ed50, sigma):
    truth = {"e0": 2, "emax": 0.467, "ed50": float(true_ed50)}
    return {"truth": truth, "guess": {"ed50": float(guess_ed50)}, "sigma": float(sigma)}


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def placed(design):
    return [arm["dose"] for arm in design["arms"]], [arm["n"] for arm in design["arms"]]


def ends(interval):
    return [interval["lower"], interval["upper"]]


def answer(client, route, body):
    response = client.post(route, json=body)
    assert response.status_code == 200, response.text
    return response.json()


def refusal(client, route, body):
    """The first field error of a 422."""
    response = client.post(route, content=json.dumps(body), headers={"Content-Type": "application/json"})
    assert response.status_code == 422, response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()["errors"][0]


def simulate_here(**request):
    """Run a study's chunks in this process. The queue has its own tests."""
    from service.validation.product import simulate

    defaults = {"model": PAPER_MODEL, "stage1": {"n": 27}, "plan": PAPER_PLAN, "seed": 1}
    return simulate(defaults | request)


def simulate_reference(truths, **changes):
    """The scenarios' results in the reference trial."""
    scenarios = [REFERENCE_SCENARIOS[name] for name in truths]
    return simulate_here(**REFERENCE_TRIAL | {"model": None, "scenarios": scenarios} | changes)["scenarios"]


def dosefinding_answer(name):
    return json.loads(reference("dosefinding_answers.json").read_text())[name]


def patients_in(name):
    found = rows(reference(name))
    return patients([row["dose"] for row in found], [row["response"] for row in found])


def check_test(found, known):
    """Against an entry of dosefinding_answers.json, to the digits that its README claims."""
    contrasts = found["contrasts"]
    assert [each["t"] for each in contrasts] == pytest.approx(known["t"], abs=1e-6)
    assert [each["adjusted_p"] for each in contrasts] == pytest.approx(known["adjusted_p"], abs=1e-4)
    np.testing.assert_allclose([each["coefficients"] for each in contrasts], known["contrasts"], atol=1e-6)
    assert found["critical_value"] == pytest.approx(known["critical_value"], abs=1e-3)
