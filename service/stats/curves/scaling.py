"""A shape, stretched to a stated largest effect."""

import numpy as np

from service.stats.arrays import Floats, column, floats
from service.stats.curves.curve import Curve, Truth


def in_proportion(curve: Curve, theta: Floats, span: tuple[float, float]) -> Floats:
    """θ with its linear parameters rescaled, by powers of 1,000, so that each term is of about their size.

    That is for values that only stand in. Otherwise the unit of dose would decide which term is lost to rounding.
    """
    doses = column(np.linspace(*span, 16))
    sizes = np.abs(curve.gradient(doses, theta)[curve.linear]).max(axis=1)
    usable = np.isfinite(sizes) & (sizes > 0)
    scaled = theta.copy()
    scaled[curve.linear] /= 1000 ** np.round(np.log10(np.where(usable, sizes, 1.0)) / 3)
    return scaled


def guessed_shape(curve: Curve, guess: Floats, span: tuple[float, float]) -> Floats:
    """θ at a guess, with stand-ins for the linear parameters that it leaves open."""
    return np.where(np.isnan(guess), in_proportion(curve, curve.completed(guess), span), guess)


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
