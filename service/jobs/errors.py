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


class JobEndedError(MidcourseError):
    status = 409
    code = "job_ended"
    title = "The simulation has already ended"


class NewerFormatError(MidcourseError):
    status = 409
    code = "newer_format"
    title = "The simulation was stored by a newer version"


class StoreUnavailableError(MidcourseError):
    status = 503
    code = "store_unavailable"
    title = "The job store is unavailable"


class NoWorkerError(MidcourseError):
    status = 503
    code = "no_worker"
    title = "No worker is running"
