"""Installed outside the checkout, it compiles once, serves, simulates and validates. Needs uv and the package index."""

import subprocess
import sys

import pytest

from tests.support.processes import ROOT, serve
from tests.support.simulations import simulate, study

pytestmark = pytest.mark.installation


def uv(*arguments, folder):
    subprocess.run(["uv", "--quiet", *map(str, arguments)], cwd=folder, check=True)


def from_a_wheel(folder):
    """As the Dockerfile does it: the hashed requirements, then the package alone."""
    uv("build", "--wheel", "--out-dir", folder, ROOT, folder=folder)
    uv(
        "pip",
        "install",
        "--python",
        ".venv",
        "--require-hashes",
        "-r",
        ROOT / "requirements.txt",
        folder=folder,
    )
    uv("pip", "install", "--python", ".venv", "--no-deps", *folder.glob("*.whl"), folder=folder)


def from_a_git_url(folder):
    """The last commit, with its dependencies found through the package's own metadata."""
    pinned = ("--constraint", ROOT / "requirements.txt")
    uv("pip", "install", "--python", ".venv", *pinned, f"git+{ROOT.as_uri()}", folder=folder)


@pytest.mark.parametrize("install", [from_a_wheel, from_a_git_url])
def test_an_installed_copy_serves_simulates_and_validates(install, processes, tmp_path):
    uv("venv", "--python", sys.executable, folder=tmp_path)
    install(tmp_path)
    # A user's own folder of this name must not be imported in place of ours.
    (tmp_path / "service").mkdir()
    (tmp_path / "service" / "__init__.py").write_text("raise ImportError")

    program = tmp_path / ".venv" / "bin" / "midcourse"
    server = serve(processes, workers=2, program=program, MIDCOURSE_CACHE_DIR=tmp_path / "cache")
    client = server.client()

    assert server.output().count("Compiling") == 1
    assert all(client.get(path).is_success for path in ("/docs", "/app", "/app/main.js"))
    assert len(simulate(client, study())["scenarios"]) == 2

    validation = processes.start(program, "validate", MIDCOURSE_CACHE_DIR=tmp_path / "cache")
    assert validation.wait(600) == 0, validation.output()
    (report,) = tmp_path.glob("midcourse-validation-*.md")
    assert "**PASSED" in report.read_text()
