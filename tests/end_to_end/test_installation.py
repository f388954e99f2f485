"""Installed outside the checkout, it compiles once, serves, simulates and validates. Needs uv and the package index."""

import subprocess
import sys

import pytest

from tests.support.processes import ROOT, serve
from tests.support.simulations import simulate, study

pytestmark = pytest.mark.installation

INSTALL = ("pip", "install", "--python", ".venv")


def uv(*arguments, folder):
    subprocess.run(["uv", "--quiet", *map(str, arguments)], cwd=folder, check=True)


@pytest.fixture
def program(tmp_path):
    """Where an install into an empty environment will put the command."""
    uv("venv", "--python", sys.executable, folder=tmp_path)
    # A user's own folder of this name must not be imported in place of ours.
    (tmp_path / "service").mkdir()
    (tmp_path / "service" / "__init__.py").write_text("raise ImportError")
    return tmp_path / ".venv" / "bin" / "midcourse"


def assert_serves(server):
    client = server.client()
    assert all(client.get(path).is_success for path in ("/docs", "/app", "/app/main.js"))
    assert len(simulate(client, study())["scenarios"]) == 2


def test_a_wheel_compiles_once_serves_and_validates(program, processes, tmp_path):
    """Installed as the Dockerfile does it: the hashed requirements, then the package alone."""
    uv("build", "--wheel", "--out-dir", tmp_path, ROOT, folder=tmp_path)
    uv(*INSTALL, "--require-hashes", "-r", ROOT / "requirements.txt", folder=tmp_path)
    uv(*INSTALL, "--no-deps", *tmp_path.glob("*.whl"), folder=tmp_path)

    server = serve(processes, workers=2, program=program, MIDCOURSE_CACHE_DIR=tmp_path / "cache")
    assert_serves(server)
    assert server.output().count("Compiling") == 1

    validation = processes.start(program, "validate", MIDCOURSE_CACHE_DIR=tmp_path / "cache")
    assert validation.wait(600) == 0, validation.output()
    (report,) = tmp_path.glob("midcourse-validation-*.md")
    assert "**PASSED" in report.read_text()


def test_the_last_commit_finds_its_dependencies_through_its_own_metadata(program, processes, tmp_path):
    uv(*INSTALL, "--constraint", ROOT / "requirements.txt", f"git+{ROOT.as_uri()}", folder=tmp_path)

    assert_serves(serve(processes, program=program))
