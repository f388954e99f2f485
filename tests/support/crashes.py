"""A real `midcourse serve` that is killed, part by part, while it simulates."""

import random
import time
from contextlib import suppress
from dataclasses import dataclass, field

import httpx
import psutil

from tests.support.processes import is_alive, serve, wait_for
from tests.support.simulations import result_of, study, submit

VICTIMS = ("worker", "API", "Valkey", "supervisor", "all")
_MARKS = {"worker": "workers.app", "API": "service.cli", "Valkey": "valkey-server"}


def children_of(supervisor, kind):
    """The living children of one kind: "worker", "API" or "Valkey"."""
    found = []
    for child in supervisor.descendants():
        with suppress(psutil.Error):
            if is_alive(child) and child.ppid() == supervisor.pid and _MARKS[kind] in " ".join(child.cmdline()):
                found.append(child)
    return found


@dataclass
class Report:
    accepted: int = 0
    lost: list = field(default_factory=list)
    changed: list = field(default_factory=list)
    resumptions: list = field(default_factory=list)  # seconds from a kill to new progress, and the victim
    seconds_to_finish: float = 0  # from the last kill until every job had ended


class Ordeal:
    """There is one worker, so that progress after a kill shows that every part is back."""

    def __init__(self, processes, *, seed, replicates, **variables):
        self._processes, self._variables, self._chance = processes, variables, random.Random(seed)
        self._supervisor = serve(processes, **variables)
        self._client = self._supervisor.client()
        self._requests = [study(replicates=replicates, seed=seed) for seed in (1, 2)]
        self._undisturbed = [result_of(self._client, submit(self._client, each)) for each in self._requests]
        self._accepted = []

    def run(self, victims, *, hasty_share=0.0):
        """Kill each victim in turn. A hasty kill is followed by the next without waiting for the recovery."""
        report = Report()
        self._wait_for_progress()
        for victim in victims:
            time.sleep(self._chance.uniform(0, 0.3))  # the random moment
            killed_at = self._kill(victim)
            if self._chance.random() >= hasty_share:
                self._wait_for_progress()
                report.resumptions.append((time.monotonic() - killed_at, victim))
        wait_for(lambda: all(job["finished_at"] for job in self._jobs()), seconds=300)
        report.seconds_to_finish = time.monotonic() - killed_at

        report.accepted = len(self._accepted)
        assert len(self._jobs()) <= len(self._undisturbed) + report.accepted, "A repeated request made a second job."
        for path, which in self._accepted:
            response = self._call("GET", f"{path}/result")
            if response.status_code != 200:
                report.lost.append(response.text)
            elif response.json() != self._undisturbed[which]:
                report.changed.append(path)
        return report

    def _kill(self, victim):
        if victim in _MARKS:
            targets = wait_for(lambda: children_of(self._supervisor, victim))
        else:
            children = self._supervisor.descendants()
            targets = [psutil.Process(self._supervisor.pid), *(children if victim == "all" else [])]
        killed_at = time.monotonic()
        for target in targets:
            with suppress(psutil.NoSuchProcess):
                target.kill()
        wait_for(lambda: not any(map(is_alive, targets)))
        if victim not in _MARKS:
            self._supervisor = serve(self._processes, "--port", self._client.base_url.port, **self._variables)
            wait_for(self._supervisor.descendants)
        return killed_at

    def _wait_for_progress(self):
        def done():
            jobs = [job["progress"] for job in self._jobs()]
            if not any(2 * job["done"] < job["total"] for job in jobs[:2]):
                self._submit()
            time.sleep(0.05)
            return sum(job["done"] for job in jobs)

        before = done()
        wait_for(lambda: done() > before)

    def _submit(self):
        number = len(self._accepted)
        which = number % len(self._requests)
        response = self._call("POST", "/simulate", json=self._requests[which], headers={"Idempotency-Key": str(number)})
        assert response.status_code == 202, response.text
        self._accepted.append((response.headers["Location"], which))

    def _jobs(self):
        pages = [self._call("GET", "/simulate").json()]
        while cursor := pages[-1]["next_cursor"]:
            pages.append(self._call("GET", "/simulate", params={"cursor": cursor}).json())
        return [job for page in pages for job in page["jobs"]]

    def _call(self, method, path, **options):
        """Repeat a request until the service answers it, as an unattended client would."""

        def answer():
            assert self._supervisor.poll() is None, self._supervisor.output()
            with suppress(httpx.TransportError):
                response = self._client.request(method, path, **options)
                return response.status_code != 503 and response

        return wait_for(answer)
