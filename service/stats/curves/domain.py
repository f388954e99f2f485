"""Where a curve cannot be computed."""

from collections.abc import Callable, Iterator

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
    phi = _lattice_over_box(curve)
    theta = curve.theta(phi)
    doses = column(low + (top - low) * _FRACTIONS)
    names = ["dose", *(curve.parameters[j] for j in curve.searched)]
    points = np.stack(np.broadcast_arrays(doses, *phi[:, None])).reshape(len(names), -1)

    def parts(at: Floats, cap: float = LARGEST_EXPONENT) -> dict[Expression, Floats]:
        usual = dict(zip(curve.parameters, np.repeat(curve.stand_ins, at.shape[1], axis=1), strict=True))
        fixed = {name: np.array(value) for name, value in curve.fixed.items()}
        varied = dict(zip(names, at, strict=True))
        return evaluate(curve.family.mean, usual | fixed | varied, cap)

    found = parts(points)
    mean = curve.family.mean
    usable = (np.abs(curve.basis(doses, theta)) < _LARGEST_VALUE).all(axis=0).ravel()
    usable &= np.isfinite(curve.curvature(doses, theta)).all(axis=0).ravel()
    # The kernels cap exp. That is harmless only where the level of the cap makes no difference.
    usable &= np.isclose(parts(points, LARGEST_EXPONENT - 10)[mean], found[mean], rtol=1e-9, atol=1e-200)
    if not usable.all():
        return dict(zip(names, points[:, np.argmin(usable)].tolist(), strict=True))

    divisors = {factor for part in found if part.op is Op.DIVIDE for factor in _factors(part.arguments[1])}
    above_placebo = points[0] > 0
    for divisor in divisors:
        value = np.broadcast_to(found[divisor], usable.shape)
        negative = np.flatnonzero((value < 0) & above_placebo)
        positive = np.flatnonzero((value > 0) & above_placebo)
        if negative.size and positive.size:
            pole = _bisect(parts, divisor, negative=points[:, negative[:1]], positive=points[:, positive[:1]])
            return dict(zip(names, pole[:, 0].tolist(), strict=True))
    return None


def _lattice_over_box(curve: Curve) -> Floats:
    """φ [searched parameter, node]. An axis whose positions pass through 0 has a node there."""
    axes = []
    for start, end in curve.position_box[:, :, 0].T:
        axis = np.linspace(start, end, _NODES[curve.searched.size])
        axes.append(np.union1d(axis, [0]) if start < 0 < end else axis)
    return curve.phi(lattice(tuple(axes)))


def _bisect(
    parts: Callable[[Floats], dict[Expression, Floats]], divisor: Expression, *, negative: Floats, positive: Floats
) -> Floats:
    """The point between two others at which the divisor changes sign."""
    for _ in range(50):
        middle = (negative + positive) / 2
        if np.all(parts(middle)[divisor] > 0):
            positive = middle
        else:
            negative = middle
    return middle


def _factors(product: Expression) -> Iterator[Expression]:
    """A square touches zero with no change of sign, but its factors change theirs."""
    if product.op is Op.MULTIPLY:
        for factor in set(product.arguments):
            yield from _factors(factor)
    else:
        yield product
