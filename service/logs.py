"""Logging for the API and the workers."""

import logging
import traceback
from types import TracebackType

_ExceptionInfo = tuple[type[BaseException], BaseException, TracebackType | None] | tuple[None, None, None]


class DiscreetFormatter(logging.Formatter):
    """Logs an exception's type and place but not its message, which may quote patient data."""

    def formatException(self, ei: _ExceptionInfo) -> str:
        kind, _, trace = ei
        frames = "".join(traceback.format_tb(trace))
        return f"Traceback (most recent call last):\n{frames}{kind.__name__ if kind else ''}"


def configure_logging(*, sees_patient_data: bool) -> None:
    """Send warnings and errors to standard error."""
    handler = logging.StreamHandler()
    formatter = DiscreetFormatter if sees_patient_data else logging.Formatter
    handler.setFormatter(formatter("%(asctime)s %(levelname)s %(name)s[%(process)d]: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
