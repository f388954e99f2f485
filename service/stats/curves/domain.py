"""Where a curve cannot be computed."""

from collections.abc import Iterator

import numpy as np

from service.stats.arrays import Floats, column, lattice
from service.stats.compiled.elementary import LARGEST_EXPONENT
from service.stats.compiled.expression import Expression, Op, evaluate
from service.stats.curves.curve import Curve

# Beyond this a sum of squares could overflow.
_LARGEST_VALUE = 1e100
_FRACTIONS = np.union1d(np.linspace(0, 1, 33), np.geomspace(1e-9, 0.01, 8))
_NODES = (1, 33, 9, 5)  # an axis, by the number of searched parameters


def undefined_at(curve: Curve, low: float, top: float) -> dict[str, float] | None:
    """A dose and φ at which the curve or a derivative is not a usable number.

    A lattice over the doses and the box is tried. A pole between its points shows as a divisor that changes sign.
    """
    q, (start, end) = curve.searched.size, curve.position_box[:, :, 0]
    axes = [np.linspace(a, b, _NODES[q]) for a, b in zip(start, end, strict=True)]
    phi = curve.phi(lattice(tuple(np.union1d(axis, [0]) if axis[0] < 0 < axis[-1] else axis for axis in axes)))
    doses, theta = column(low + (top - low) * _FRACTIONS), curve.theta(phi)
    names = ["dose", *(curve.parameters[j] for j in curve.searched)]
    points = np.stack(np.broadcast_arrays(doses, *phi[:, None])).reshape(q + 1, -1)

    def parts(at: Floats, cap: float = LARGEST_EXPONENT) -> dict[Expression, Floats]:
        usual = dict(zip(curve.parameters, np.repeat(curve.stand_ins, at.shape[1], axis=1), strict=True))
        values = (
            usual | {name: np.array(value) for name, value in curve.fixed.items()} | dict(zip(names, at, strict=True))
        )
        return evaluate(curve.family.mean, values, cap)

    found, mean = parts(points), curve.family.mean
    usable = (np.abs(curve.basis(doses, theta)) < _LARGEST_VALUE).all(axis=0).ravel()
    usable &= np.isfinite(curve.curvature(doses, theta)).all(axis=0).ravel()
    # The kernels cap exp. That is harmless only where the level of the cap makes no difference.
    usable &= np.isclose(parts(points, LARGEST_EXPONENT - 10)[mean], found[mean], rtol=1e-9, atol=1e-200)
    if not usable.all():
        return dict(zip(names, points[:, np.argmin(usable)].tolist(), strict=True))
    for factor in {factor for part in found if part.op is Op.DIVIDE for factor in _factors(part.arguments[1])}:
        value = np.broadcast_to(found[factor], usable.shape)
        below, above = np.flatnonzero((value < 0) & (points[0] > 0)), np.flatnonzero((value > 0) & (points[0] > 0))
        if below.size and above.size:
            ends = points[:, [below[0], above[0]]]
            for _ in range(50):
                middle = ends.mean(axis=1, keepdims=True)
                ends[:, [int(np.all(parts(middle)[factor] > 0))]] = middle
            return dict(zip(names, middle[:, 0].tolist(), strict=True))
    return None


def _factors(product: Expression) -> Iterator[Expression]:
    """A square touches zero with no change of sign, but its factors change theirs."""
    if product.op is Op.MULTIPLY:
        for factor in set(product.arguments):
            yield from _factors(factor)
    else:
        yield product
