"""exp and log on `Lanes`, good to about two units in the last place.

The C library takes one number at a time, which is ten times slower and would rule every fit.
"""

import math

from service.stats.compiled.jit import routine
from service.stats.compiled.lanes import (
    Lanes,
    binary_exponent,
    floor,
    least,
    most,
    power_of_two,
    spread,
    where,
)

# log 2, split so that a whole multiple of the first part is exact (Cody and Waite).
_LOG2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG2_LOW = 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 2, -2))

# exp saturates here, so that the derivative of 1/(1 + exp z) is 0 for a huge z, and not ∞/∞.
LARGEST_EXPONENT = 600.0


@routine
def exp(x: Lanes) -> Lanes:
    bounded = most(-700.0, least(LARGEST_EXPONENT, x))
    doublings = floor(bounded * (1 / math.log(2)) + 0.5)
    rest = bounded - doublings * _LOG2_HIGH - doublings * _LOG2_LOW
    series = spread(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return where(x < -700.0, 0.0, series * power_of_two(doublings))


@routine
def log(x: Lanes) -> Lanes:
    """From log m = 2·atanh((m − 1)/(m + 1)), with x = m·2ᵏ and m between 1/√2 and √2."""
    shift = where(x < 1.0, 64.0, -64.0)  # keeps subnormal and huge numbers in reach of the bit operations
    shifted = x * power_of_two(shift)
    doublings = binary_exponent(shifted * math.sqrt(2))
    mantissa = shifted * power_of_two(-doublings)
    doublings -= shift
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = spread(0.0)
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    value = doublings * _LOG2_HIGH + (2.0 * ratio + (series * square * ratio + doublings * _LOG2_LOW))
    if_positive = where(x < math.inf, value, math.inf)
    otherwise = where(x >= 0.0, -math.inf, math.nan)
    return where(x > 0.0, if_positive, otherwise)
