"""The number of draws for an interval that simulates, checked."""

from service.errors import InvalidInputError, LimitExceededError
from service.schemas.numbers import FEWEST_DRAWS, MOST_DRAWS

# The default is the first of these that takes an estimated second at most.
_DEFAULT_DRAWS = (20_000, 10_000, 5_000, 2_000)
_LONGEST_SECONDS = 60


def read_draws(asked: int | None, each: float) -> int:
    """The mixture's draws, where one takes an estimated `each` seconds."""
    draws = asked or next((draws for draws in _DEFAULT_DRAWS if draws * each <= 1), _DEFAULT_DRAWS[-1])
    check_draws(draws, "/draws")
    most = int(float(f"{_LONGEST_SECONDS / each:.1g}"))
    if draws > most:
        raise LimitExceededError(
            "/draws", f"With this curve, pilot and plan the limit is {most:,} draws. Ask for fewer."
        )
    return draws


def check_draws(draws: int, pointer: str) -> None:
    if draws < FEWEST_DRAWS:
        raise InvalidInputError(pointer, f"So few draws cannot show the mixture's tails. Give {FEWEST_DRAWS} or more.")
    if draws > MOST_DRAWS:
        raise LimitExceededError(pointer, f"The limit is {MOST_DRAWS:,} draws. Ask for fewer.")
