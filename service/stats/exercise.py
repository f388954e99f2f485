"""A tiny trial that calls every kernel once."""

from dataclasses import replace

import numpy as np

from service.stats.arms import summarise
from service.stats.arrays import floats
from service.stats.curve import Curve
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Space
from service.stats.estimands import Estimands
from service.stats.estimate import estimate
from service.stats.fitting.search import fit
from service.stats.intervals.mixture import Trial, mixture
from service.stats.intervals.profile import profile_batch
from service.stats.intervals.reference import Reference
from service.stats.models import FAMILIES
from service.stats.posterior import Prior
from service.stats.rules import Rule
from service.stats.sketch import Sketch
from service.stats.sums import PEAK, add_pairs
from service.stats.targets import Target


@np.errstate(all="ignore")
def exercise_kernels() -> None:
    curve = Curve(FAMILIES["emax"], {}, {"ed50": (0.1, 10.0)})
    pilot = summarise(floats([0, 1, 4]), floats([5, 5, 5]), floats([0, 1, 1.5]), floats([1, 1, 1]))
    fitted = estimate(curve, pilot, None)
    estimands = Estimands(curve, (Target("ed", 0.5, 4.0),))
    rule = Rule("posterior", curve, Space(30, 0.0, 4.0), prior=Prior(np.ones((1, 1)), np.ones((1, 1))))
    fit(fitted.grid, replace(pilot, mean=np.tile(pilot.mean, 2)))
    profile_batch(estimands, fitted.grid, pilot, fitted.fits, fitted.variance, Reference(0.95, None))
    whole_patients(rule.design(pilot, fitted.theta).weight, 30)
    locally_optimal(curve, Space(30, 0.0, 4.0, treated=pilot), np.tile(fitted.theta, 2))
    trial = Trial(rule, pilot, fitted.grid, 45)
    redrawn = mixture(trial, estimands, fitted.theta, fitted.variance, 4, np.random.default_rng(0))
    redrawn.interval(estimands, fitted.theta, Reference(0.95, None))
    Sketch.empty(curve.size).add(fitted.theta)
    add_pairs(np.zeros((curve.size, PEAK + 1)), fitted.theta, fitted.theta, 1)
