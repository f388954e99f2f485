"""A tiny workload that can be told to go wrong. Run as a module, it is a real Celery worker for it.

Its result lists every chunk's index in the order folded, so a chunk lost, doubled or misplaced shows.
"""

import ctypes
import json
import os
import signal
import sys
from pathlib import Path

from service.settings import load_settings
from tests.support.processes import ROOT, wait_for

TRIALS_A_CHUNK = 10
CHUNKS_A_PIECE = 7


class Toy:
    """`faults` maps a step ("chunk 3", "fold", "finish") to what goes wrong there: see `_step`."""

    def __init__(self, spec):
        spec = json.loads(spec)
        self.chunks, self.faults, self.folder = spec["chunks"], spec["faults"], Path(spec["folder"])

    def compute(self, index):
        self._step(f"chunk {index}")
        return b"%d," % index

    def trials(self, index):
        return TRIALS_A_CHUNK

    def fold(self, state, first, tallies):
        self._step("fold")
        pieces = []
        for count, tally in enumerate(tallies, start=first + 1):
            state = (state or b"") + tally
            if count % CHUNKS_A_PIECE == 0 or count == self.chunks:
                pieces.append(state)
                state = None
        return state, pieces

    def finish(self, pieces):
        self._step("finish")
        return b"|".join(pieces)

    def _step(self, step):
        if not (fault := self.faults.get(step)):
            return
        reached = self.folder / f"reached {step}"
        first_time = not reached.exists()
        reached.touch()
        if fault == "raise" or (fault == "raise once" and first_time):
            raise ArithmeticError("the toy broke")
        if fault == "die once" and first_time:
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "seize":
            ctypes.PyDLL(None).sleep(600)  # with the interpreter's lock held
        if fault == "wait" or (fault == "hang once" and first_time):
            wait_for((self.folder / "go on").exists)


def submit_toy(store, chunks, faults=None, folder="", **options):
    spec = json.dumps({"chunks": chunks, "faults": faults or {}, "folder": str(folder)}).encode()
    return store.submit(spec=spec, seed=1, chunks=chunks, trials=chunks * TRIALS_A_CHUNK, **options).id


def toy_result(chunks):
    pieces = (range(first, min(first + CHUNKS_A_PIECE, chunks)) for first in range(0, chunks, CHUNKS_A_PIECE))
    return b"|".join(b"".join(b"%d," % index for index in piece) for piece in pieces)


def start_toy_worker(processes, redis_url, *, lease_seconds=60, **variables):
    return processes.start(
        sys.executable,
        "-m",
        "tests.support.toy",
        PYTHONPATH=ROOT,
        MIDCOURSE_REDIS_URL=redis_url,
        MIDCOURSE_LEASE_SECONDS=lease_seconds,
        **variables,
    )


if __name__ == "__main__":
    from workers.app import run_worker

    sys.exit(run_worker(load_settings(), Toy, tally_version=1))
