"""What can be wrong with a request before any route sees it."""

from service.errors import MidcourseError


class MalformedJsonError(MidcourseError):
    status = 400
    code = "malformed_json"
    title = "The body is not valid JSON"


class UnauthorizedError(MidcourseError):
    status = 401
    code = "unauthorized"
    title = "A valid API key is needed"


class ForeignHostError(MidcourseError):
    status = 403
    code = "foreign_host"
    title = "The request is addressed to another host"


class ForeignOriginError(MidcourseError):
    status = 403
    code = "foreign_origin"
    title = "The request comes from another site's page"


class RouteNotFoundError(MidcourseError):
    status = 404
    code = "not_found"
    title = "There is no such route"


class MethodNotAllowedError(MidcourseError):
    status = 405
    code = "method_not_allowed"
    title = "The route does not take this method"


class IncompleteBodyError(MidcourseError):
    status = 408
    code = "body_incomplete"
    title = "The body did not arrive"


class BodyTooLargeError(MidcourseError):
    status = 413
    code = "body_too_large"
    title = "The body is too large"


class UnsupportedMediaTypeError(MidcourseError):
    status = 415
    code = "unsupported_media_type"
    title = "The body is not declared as JSON"


class TimeLimitError(MidcourseError):
    status = 422
    code = "time_limit_exceeded"
    title = "The analysis took too long"


class CallerLeftError(MidcourseError):
    """Nobody receives this. Its status, nginx's for the same event, is for the log and the metrics."""

    status = 499
    code = "caller_left"
    title = "The caller closed the connection"


class BusyError(MidcourseError):
    status = 503
    code = "busy"
    title = "Too many requests like this one are waiting"
