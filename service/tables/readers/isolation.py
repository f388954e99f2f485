"""Running a reader in a process of its own, where a crash or a hang costs only the one request."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import service
from service.errors import LimitExceededError
from service.tables.errors import UnreadableTableError
from service.tables.grid import MOST_CELLS, MOST_ROWS, MOST_UNPACKED_BYTES, check_size, check_unpacked

MOST_SECONDS = 60
COMMAND = (sys.executable, "-P", "-m", "service.tables.isolated")


def read_isolated(reader: str, file: bytes, *arguments: str, damaged: str) -> Any:
    """What a module of `isolated/` makes of the file. Both go through pipes, and so never touch the disk."""
    limits = {"rows": MOST_ROWS, "cells": MOST_CELLS, "bytes": MOST_UNPACKED_BYTES, "seconds": MOST_SECONDS}
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MIDCOURSE_")}
    # The same code as runs here. numpy's idle threads would count against the limit on memory.
    environment |= {"PYTHONPATH": str(Path(service.__file__).parents[1]), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            [*COMMAND, reader, json.dumps(limits), *arguments],
            input=file,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a traceback may quote a cell
            env=environment,
            timeout=MOST_SECONDS,
            check=True,
        )
        answer = json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        raise LimitExceededError(
            "", f"The limit is {MOST_SECONDS} s to read a file. It may be damaged. Export the table as CSV."
        ) from None
    except (subprocess.CalledProcessError, ValueError):
        raise UnreadableTableError(damaged) from None
    size = answer["size"]
    check_size(rows=size["rows"], columns=size["columns"], cells=size["cells"])
    check_unpacked(size["bytes"])
    return answer["content"]
