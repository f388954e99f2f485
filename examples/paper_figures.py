"""Redraw both figures of the paper with the service's own plots.

Run: uv run python examples/paper_figures.py [address]
If nothing answers at the address, it starts a service of its own. If the service has keys, set MIDCOURSE_API_KEY.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
from tqdm import tqdm  # type: ignore[import-untyped]

MODEL = {"name": "emax", "bounds": {"ed50": [0.015, 1500]}}
PLAN = {"n": 270, "dose_range": [0, 150], "rule": "local"}
# The paper gives the truths and the values of σ, but not its grid of guesses.
SCENARIOS = [
    {"truth": {"e0": 2, "emax": 0.467, "ed50": ed50}, "guess": {"ed50": guess}, "sigma": sigma}
    for sigma in (0.1, 0.25, 0.5)
    for ed50 in (25, 50)
    for guess in (5, 10, 15, 20, 25, 35, 50, 65, 80, 100)
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("address", nargs="?", default="http://127.0.0.1:8000")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder to write to (default: figures)")
    parser.add_argument("--format", choices=("svg", "png"), default="svg")
    parser.add_argument("--replicates", type=int, default=10_000, help="trials a scenario (default: the paper's 10000)")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    def save(name: str, response: httpx.Response) -> None:
        (options.out / name).write_bytes(checked(response).content)
        print(options.out / name)

    with connected(options.address) as service:
        links, kind = simulate(service, options.replicates), options.format
        save(f"figure1.{kind}", service.get(links["plot"], params={"format": kind, "figure": "total"}))
        save(f"figure1_log_ed50.{kind}", service.get(links["plot"], params={"format": kind}))
        save("figure1.csv", service.get(links["csv"]))
        design = {"model": MODEL, "guess": {"ed50": 25}, "plan": PLAN}
        query = {"format": kind, "panel": "middle_dose"}
        save(f"figure2.{kind}", service.post("/design/plot", params=query, json=design))


def simulate(service: httpx.Client, replicates: int) -> Any:
    """Run the paper's study to its end, and return the job's links."""
    study = {"model": MODEL, "stage1": {"n": 27}, "plan": PLAN, "scenarios": SCENARIOS, "replicates": replicates}
    job = checked(service.post("/simulate", json=study | {"seed": 1})).json()
    with tqdm(total=job["progress"]["total"], desc="Simulating", unit=" trials", unit_scale=True) as bar:
        try:
            while job["status"] in ("queued", "running"):
                time.sleep(0.2)
                job = checked(service.get(job["links"]["self"])).json()
                bar.update(job["progress"]["done"] - bar.n)
        except KeyboardInterrupt:
            service.post(job["links"]["cancel"])
            raise
    if job["status"] != "succeeded":
        sys.exit(job["error"] or "The simulation was cancelled.")
    return job["links"]


def checked(response: httpx.Response) -> httpx.Response:
    if response.headers.get("Content-Type") == "application/problem+json":
        sys.exit(response.json()["detail"])
    return response.raise_for_status()


@contextmanager
def connected(address: str) -> Iterator[httpx.Client]:
    with ExitStack() as cleanup:
        service = cleanup.enter_context(httpx.Client(base_url=address, timeout=120))
        if key := os.environ.get("MIDCOURSE_API_KEY"):
            service.headers["Authorization"] = f"Bearer {key}"
        try:
            service.get("/health")
        except (httpx.ConnectError, httpx.ConnectTimeout):
            print(f"Nothing answers at {address}, so a temporary service is starting.", file=sys.stderr)
            own = cleanup.enter_context(temporary_service())
            service = cleanup.enter_context(httpx.Client(base_url=own, timeout=120, trust_env=False))
        yield service


@contextmanager
def temporary_service() -> Iterator[str]:
    """The address of a `midcourse serve` that shares only its compiled kernels with any other."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("MIDCOURSE_") or name == "MIDCOURSE_CACHE_DIR"
    }
    with TemporaryDirectory() as folder, (log := Path(folder, "serve.log")).open("w") as output:
        command = [str(Path(sys.executable).with_name("midcourse")), "serve", "--port", "0", "--data-dir", folder]
        # In a group of its own, it outlives a Ctrl-C until the job is cancelled.
        process = subprocess.Popen(command, stdout=output, stderr=output, cwd=folder, env=environment, process_group=0)
        try:
            while not (ready := re.search(r"Swagger UI: (\S+)/docs", log.read_text())):
                if process.poll() is not None:
                    sys.exit(f"The service did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield ready[1]
        finally:
            process.terminate()
            process.wait()


if __name__ == "__main__":
    main()
