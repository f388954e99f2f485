"""Whether the data folder can take more. Valkey cannot say so itself: its log is on the same disk."""

import os
import shutil
import tempfile
from pathlib import Path

# The write that failed may have been a large result, and is taken back, so a full disk can show some room.
_ROOM_BYTES = 64 * 2**20
_PROBE_BYTES = 2**20


def lack_of_room(folder: Path) -> str | None:
    """The cause and its cure, or None if there is room. A trial write finds quotas and read-only disks too."""
    try:
        if shutil.disk_usage(folder).free < _ROOM_BYTES:
            return f"The disk that holds {folder} is full. Free at least {_ROOM_BYTES >> 20} MB on it."
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_PROBE_BYTES))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        return f"Nothing can be written in {folder}: {error.strerror}. Make room there, or repair the disk."
    return None
