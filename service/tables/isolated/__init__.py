"""Readers that may crash or hang on a damaged file. `readers/isolation.py` runs them, each file in a new process.

Each module has `read(file, limits, *arguments)`, which returns the content's size, and the content as plain JSON
values. They import nothing else of the service, so that the process starts quickly.
"""

from typing import NamedTuple


class Size(NamedTuple):
    rows: int
    columns: int
    cells: int
    bytes: int  # of text, unpacked

    def exceeds(self, limits: dict[str, int]) -> bool:
        return self.rows > limits["rows"] or self.cells > limits["cells"] or self.bytes > limits["bytes"]
