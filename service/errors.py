"""The errors that a caller can act on. Each becomes an RFC 9457 problem."""


class MidcourseError(Exception):
    """The root of every expected failure. `code` is part of the public contract."""

    status = 500
    code = "internal_error"
    title = "Internal error"

    def __init__(self, detail: str) -> None:
        super().__init__(detail)
        self.detail = detail


class InvalidInputError(MidcourseError):
    """A field is wrong. `pointer` names it (RFC 6901), and `detail` gives the cure."""

    status = 422
    code = "invalid_request"
    title = "The request cannot be used"

    def __init__(self, pointer: str, detail: str) -> None:
        super().__init__(detail)
        self.pointer = pointer


class LimitExceededError(InvalidInputError):
    """The request asks for more than the service allows. `detail` gives the limit's value."""

    code = "limit_exceeded"
    title = "The request is over a limit"
