"""Elementary functions of large arrays, through the lanes. Without AVX-512, NumPy takes one number at a time.

Each overwrites its argument where it can, so give it an array that is not needed again.
"""

from service.stats.arrays import Floats, floats
from service.stats.compiled import elementary
from service.stats.compiled.blocks import read, write
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH

_EXP, _LOG, _LOGISTIC = range(3)


def exp(values: Floats) -> Floats:
    """It saturates at `LARGEST_EXPONENT`."""
    return _applied(_EXP, values)


def log(values: Floats) -> Floats:
    return _applied(_LOG, values)


def logistic(values: Floats) -> Floats:
    return _applied(_LOGISTIC, values)


def _applied(function: int, values: Floats) -> Floats:
    values = floats(values)
    _apply(function, values.reshape(-1))
    return values


@kernel
def _apply(function: int, values: Floats) -> None:
    for start in range(0, values.size, WIDTH):
        x = read(values, start)
        if function == _LOG:
            write(values, start, elementary.log(x))
        elif function == _EXP:
            write(values, start, elementary.exp(x))
        else:
            write(values, start, 1.0 / (1.0 + elementary.exp(-x)))
