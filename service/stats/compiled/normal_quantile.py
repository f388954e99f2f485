"""The standard normal quantile, good to about 1e-16 of itself, by Wichura's (1988) rational approximations.

SciPy's takes one number at a time, which is three times slower, and a simulated trial needs little else.
"""

import numpy as np

from service.stats.arrays import Floats
from service.stats.compiled.blocks import read, write
from service.stats.compiled.elementary import log
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, spread, sqrt, where

# The polynomials above and below each fraction's line, from the highest power down.
_CENTRE_ABOVE = (
    2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
    13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665,
)  # fmt: skip
_CENTRE_BELOW = (
    5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
    5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0,
)  # fmt: skip
_TAIL_ABOVE = (
    0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
    3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835,
)  # fmt: skip
_TAIL_BELOW = (
    1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
    0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0,
)  # fmt: skip
_FAR_ABOVE = (
    2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
    0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103,
)  # fmt: skip
_FAR_BELOW = (
    2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
    0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0,
)  # fmt: skip


def normal_quantile(uniform: Floats) -> Floats:
    """For a row of numbers strictly between 0 and 1."""
    normal = np.empty(uniform.size)
    _normal_quantile(uniform, normal)
    return normal


@inline
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = spread(0.0)
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@kernel
def _normal_quantile(uniform: Floats, normal: Floats) -> None:
    for start in range(0, uniform.size, WIDTH):
        share = read(uniform, start)
        centred = share - 0.5
        x = 0.425**2 - centred * centred
        in_centre = centred * _polynomial(_CENTRE_ABOVE, x) / _polynomial(_CENTRE_BELOW, x)
        root = sqrt(-log(least(share, 1.0 - share)))
        in_tail = _polynomial(_TAIL_ABOVE, root - 1.6) / _polynomial(_TAIL_BELOW, root - 1.6)
        if anywhere(root > 5.0):
            far = _polynomial(_FAR_ABOVE, root - 5.0) / _polynomial(_FAR_BELOW, root - 5.0)
            in_tail = where(root > 5.0, far, in_tail)
        write(normal, start, where(x >= 0.0, in_centre, where(centred < 0.0, -in_tail, in_tail)))
