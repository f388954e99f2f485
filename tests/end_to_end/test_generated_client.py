"""The client that openapi-python-client makes of the committed document, against a real service.

`npm run check` compiles `tests/clients/calls.ts` against the one that openapi-typescript makes.
"""

import importlib
import io
import json
import subprocess
import sys

import pytest

from tests.support.processes import ROOT, wait_for
from tests.support.simulations import study
from tests.support.trials import answer, arms

DOCUMENT = ROOT / "openapi" / "openapi.json"
PACKAGE = "midcourse_client"
DOSES, MEANS = [0, 10, 30, 100], [0.1, 0.9, 1.4, 1.7]


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """A warning of the generator's means that it left a route or a schema out."""
    folder = tmp_path_factory.mktemp("generated")
    settings = folder / "settings.yaml"
    settings.write_text((ROOT / "openapi" / "python-client.yaml").read_text() + "post_hooks: []\n")  # no formatting
    command = [sys.executable, "-m", "openapi_python_client", "generate", "--meta", "none", "--fail-on-warning"]
    command += ["--path", DOCUMENT, "--config", settings, "--output-path", folder / PACKAGE]
    generator = subprocess.run(command, capture_output=True, text=True)
    assert generator.returncode == 0, generator.stdout + generator.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder / PACKAGE


@pytest.fixture(scope="module")
def models(package):
    return generated("models")


@pytest.fixture(scope="module")
def call(package, stack):
    """Calls an operation, such as `analyses.fit_data`, and returns its parsed answer."""
    options = {"raise_on_unexpected_status": True, "httpx_args": {"trust_env": False}}
    with generated("client").Client(str(stack.base_url), **options) as client:
        yield lambda name, **arguments: generated(f"api.{name}").sync(client=client, **arguments)


def generated(module):
    return importlib.import_module(f"{PACKAGE}.{module}")


def test_every_route_has_a_function(package):
    paths = json.loads(DOCUMENT.read_text())["paths"]
    operations = {operation["operationId"] for methods in paths.values() for operation in methods.values()}

    assert {file.stem for file in package.glob("api/*/[!_]*.py")} == operations


@pytest.mark.parametrize("curves", [{}, {"candidates": "standard"}], ids=["default model", "candidates"])
def test_an_interim_gives_what_plain_json_does(call, models, stack, curves):
    plain = {"stage1": arms(DOSES, MEANS, 14, 1.5), "plan": {"n": 100, "doses": DOSES}, **curves}
    pilot = [models.Arm(dose=dose, n=14, mean=mean, sd=1.5) for dose, mean in zip(DOSES, MEANS, strict=True)]
    request = models.InterimRequest(stage1=models.Stage(arms=pilot), plan=models.Plan(n=100, doses=DOSES), **curves)
    assert request.to_dict() == plain  # no default is sent as if it had been chosen

    interim = call("analyses.interim_analysis", body=request)
    assert sum(arm.n for arm in interim.design.arms) == 100
    assert interim.to_dict() == answer(stack, "/interim", plain)


def test_a_job_is_submitted_repeated_listed_read_and_drawn(call, models, stack):
    request = models.SimulationRequest.from_dict(study(title="From a client", replicates=100))
    job = call("simulation.simulate", body=request, idempotency_key="generated")
    assert call("simulation.simulate", body=request, idempotency_key="generated").id == job.id
    wait_for(lambda: call("simulation.simulation_status", id=job.id).status == "succeeded", seconds=300)

    titles = {each.id: each.title for each in call("simulation.list_simulations").jobs}
    assert titles[job.id] == "From a client"
    assert call("simulation.simulation_result", id=job.id).to_dict() == stack.get(job.links.result).json()
    assert b"<svg" in call("reports_and_plots.simulation_plot", id=job.id).payload.read()


def test_a_file_is_imported(call):
    file = generated("types").File(io.BytesIO(b"dose,n,mean,sd\n0,14,0.1,1.5\n10,12,0.9,1.5\n"))

    assert call("data.import_file", body=file).read.patients == 26


def test_a_refusal_is_a_problem(call, models):
    problem = call("simulation.simulate", body=models.SimulationRequest.from_dict(study(level=95)))

    assert (problem.code, problem.errors[0].pointer) == ("invalid_request", "/level")
