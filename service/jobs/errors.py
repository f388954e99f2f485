"""What can go wrong when asking about a job."""

from service.errors import MidcourseError


class JobNotFoundError(MidcourseError):
    status = 404
    code = "job_not_found"
    title = "There is no such simulation"


class NoResultError(MidcourseError):
    status = 409
    code = "no_result"
    title = "The simulation has not succeeded"


class ResultLostError(MidcourseError):
    status = 410
    code = "result_lost"
    title = "The job store has lost the result"


class JobEndedError(MidcourseError):
    status = 409
    code = "job_ended"
    title = "The simulation has already ended"


class NewerFormatError(MidcourseError):
    status = 409
    code = "newer_format"
    title = "The simulation was stored by a newer version"


class KeyReusedError(MidcourseError):
    status = 422
    code = "idempotency_key_reused"
    title = "The Idempotency-Key belongs to another request"


class QueueFullError(MidcourseError):
    status = 429
    code = "queue_full"
    title = "Too many simulations are waiting"


class StoreUnavailableError(MidcourseError):
    status = 503
    code = "store_unavailable"
    title = "The job store is unavailable"

    def __init__(self) -> None:
        super().__init__(
            "Redis is down, full or not answering. Accepted simulations will resume when it is back, "
            "and the analyses do not need it. Try again shortly."
        )


class StoreRefusedError(StoreUnavailableError):
    """Redis answers, but would not run the script: it is full, say, or cannot write to its disk."""


class NoWorkerError(MidcourseError):
    status = 503
    code = "no_worker"
    title = "No worker is running"
