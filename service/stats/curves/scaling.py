"""A shape, stretched to a stated largest effect."""

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.curves.curve import Truth


def largest_effect(truth: Truth, span: tuple[float, float]) -> float:
    """With its sign, on the scale of the response."""
    means = truth.mean(_doses(truth, span))[0]
    return float(means[np.abs(means - means[0]).argmax()] - means[0])


def with_effect(truth: Truth, span: tuple[float, float], effect: float, placebo: float | None = None) -> Truth | None:
    """None if no linear parameters give that, or a probability would leave 0 to 1.

    `placebo` is the response at dose 0, which by default stays as it is.
    """
    curve = truth.curve
    doses = _doses(truth, span)
    shape = curve.mean(doses, truth.theta)[0, 0]
    rise = shape - shape[0]
    start = float(truth.mean(doses[:, :1])[0, 0]) if placebo is None else placebo
    low, high = curve.link.predictor(floats([start, start + effect]))
    largest_rise = rise[np.abs(rise).argmax()]
    wanted = low + rise * (high - low) / largest_rise
    if not np.isfinite(wanted).all():
        return None
    theta = truth.theta.copy()
    linear = np.setdiff1d(np.arange(curve.size), curve.nonlinear)
    basis = curve.gradient(doses, theta)[linear, 0].T
    lengths = np.linalg.norm(basis, axis=0)
    terms = theta[linear, 0] * lengths + np.linalg.lstsq(basis / lengths, wanted - shape)[0]
    rounding = 1e-11 * np.linalg.norm([wanted, shape])  # so that no effect is exactly none
    theta[linear, 0] = np.where(np.abs(terms) > rounding, terms / lengths, 0.0)
    reached = np.allclose(curve.mean(doses, theta)[0, 0], wanted, rtol=0, atol=1e-7 * np.abs([wanted, shape]).max())
    return Truth(curve, theta) if reached else None


def _doses(truth: Truth, span: tuple[float, float]) -> Floats:
    """As a batch, so that they share the lanes."""
    return floats(np.linspace(*truth.curve.from_zero(*span), 2001)[None])
