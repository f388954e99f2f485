"""Each built-in curve in plain NumPy, written from its published formula, and an ordinary θ for doses up to 150."""

import numpy as np

from service.stats.curves.builtin import FAMILIES
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.fitting.averaging import Fitter
from service.stats.intervals.method import Fitted
from service.stats.intervals.profile import Profile


def _beta(x, e0, emax, delta1, delta2, scale=180):
    peak = (delta1 + delta2) ** (delta1 + delta2) / (delta1**delta1 * delta2**delta2)
    return e0 + emax * peak * (x / scale) ** delta1 * (1 - x / scale) ** delta2


CURVES = {
    "emax": (lambda x, e0, emax, ed50: e0 + emax * x / (x + ed50), {"e0": 2, "emax": 0.5, "ed50": 25}),
    "sigmoid_emax": (
        lambda x, e0, emax, ed50, hill: e0 + emax * x**hill / (x**hill + ed50**hill),
        {"e0": 2, "emax": 0.5, "ed50": 35, "hill": 2},
    ),
    "logistic": (
        lambda x, e0, emax, ed50, delta: e0 + emax / (1 + np.exp((ed50 - x) / delta)),
        {"e0": 2, "emax": 0.5, "ed50": 50, "delta": 15},
    ),
    "exponential": (lambda x, e0, e1, delta: e0 + e1 * np.expm1(x / delta), {"e0": 2, "e1": 0.1, "delta": 85}),
    "beta": (_beta, {"e0": 2, "emax": 0.5, "delta1": 0.8, "delta2": 1.2}),
    "linear": (lambda x, e0, slope: e0 + slope * x, {"e0": 2, "slope": 0.003}),
    "log_linear": (lambda x, e0, slope: e0 + slope * np.log(x + 1.5), {"e0": 2, "slope": 0.1}),
    "quadratic": (lambda x, e0, b1, b2: e0 + b1 * x + b2 * x**2, {"e0": 2, "b1": 0.01, "b2": -5e-5}),
}
SIX_DOSES = [0, 10, 25, 50, 100, 150]


def mean(name, dose, theta=None):
    function, ordinary = CURVES[name]
    return function(np.asarray(dose, dtype=float), *(ordinary.values() if theta is None else theta))


def gradient(name, dose, theta=None):
    """[dose, parameter], by the complex step, which is exact to rounding."""
    theta = np.array(list(CURVES[name][1].values()) if theta is None else theta, dtype=float)
    return np.stack([mean(name, dose, theta + 1e-30j * unit).imag * 1e30 for unit in np.eye(theta.size)], axis=-1)


def built(name, **model):
    from service.requests.model import read_curve
    from service.requests.span import Span
    from service.schemas.inputs import Model

    return read_curve(Model(name=name, **model), Span(0.0, 150.0, 10.0))


def profile_limits(estimands, arms, endpoint, precision):
    fits = Fitter.near(arms.dose, estimands.curves, endpoint, precision).fit(arms, precision)
    fitted = Fitted(estimands=estimands, candidate_fits=fits, level=0.95, precision=precision, seeds=None)
    return Profile().limits(fitted).ends


def random_theta(curve, random, size):
    """Anywhere in the box, and now and then on its edge."""
    start, end = curve.position_box
    phi = curve.phi(start + (end - start) * random.uniform(-0.1, 1.1, (len(start), size)))
    ordinary = np.array([CURVES[curve.family.name][1][name] for name in curve.parameters])
    return curve.theta(phi, ordinary[curve.linear, None] * random.uniform(0.5, 2, (curve.linear.size, size)))


def random_sigmoids(name, doses, size, seed):
    """A curve with two nonlinear parameters, and arm means about sigmoid truths from flat to strong. σ is 1."""
    random, x, top = np.random.default_rng(seed), np.c_[doses] * 1.0, doses[-1]
    bounds = {
        "sigmoid_emax": {"ed50": (1e-4 * top, 10.0 * top), "hill": (0.5, 10.0)},
        "logistic": {"ed50": (1e-3 * top, 1.5 * top), "delta": (0.01 * top, 0.5 * top)},
        "beta": {"delta1": (0.05, 4.0), "delta2": (0.05, 4.0)},
    }
    ed50, hill = top * np.exp(random.uniform(-3, 0, size)), random.choice([1, 2, 5], size)
    means = random.choice([0, 1, 2, 4, 8, 20], size) * x**hill / (x**hill + ed50**hill)
    means += random.normal(size=means.shape)
    arms = Arms(x, random.choice([1.0, 1, 3, 10], means.shape), means, np.zeros(1), 100)
    return Curve(FAMILIES[name], {"scale": 1.2 * top} if name == "beta" else {}, bounds[name]), arms
