"""A tiny trial that calls every kernel once, so that no request waits for the compiler."""

from dataclasses import replace

import numpy as np

from service.stats.arrays import column, floats
from service.stats.curves.builtin import FAMILIES
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.targets import Target
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Space
from service.stats.endpoints.arms import summarise
from service.stats.endpoints.binary import Binary
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import Fitter, fit_thoroughly
from service.stats.fitting.posterior import Prior
from service.stats.intervals import METHODS, recommended
from service.stats.intervals.inference import infer
from service.stats.intervals.method import Adaptation
from service.stats.rules import ALTERNATIVE
from service.stats.simulation.curve_error import curve_error
from service.stats.simulation.tally import Tally


@np.errstate(all="ignore")
def warm_up() -> None:
    curve = Curve(FAMILIES["emax"], {}, {"ed50": (0.1, 10.0)})
    pilot = summarise(floats([0, 1, 4]), floats([5, 5, 5]), floats([0, 1, 1.5]), floats([1, 1, 1]))
    fitted = fit_thoroughly(CurveSet.of(curve), pilot, Normal())
    rule = ALTERNATIVE((curve,), Space(30, 0.0, 4.0), priors=(Prior(np.ones((1, 1)), np.ones((1, 1))),))
    adaptation = Adaptation(rule, pilot, Fitter(fitted.curves, Normal(), fitted.grids))
    infer(fitted, (Target("ed", 0.5, 4.0),), 0.95, [method(4) for method in METHODS.values()], 0, adaptation)
    whole_patients(rule.design(fitted).weight, 30)
    locally_optimal(curve, Space(30, 0.0, 4.0, treated=pilot), np.tile(fitted.theta, 2))
    responders = replace(pilot, mean=column([0.2, 0.4, 0.6]), binomial=True)
    binary = fit_thoroughly(CurveSet.of(Curve(FAMILIES["linear"], {}, {}, logit=True)), responders, Binary())
    infer(binary, (), 0.95, [recommended(candidates=False)()])
    sigmoid = CurveSet.of(Curve(FAMILIES["sigmoid_emax"], {}, {"ed50": (0.1, 10.0), "hill": (1.0, 2.0)}))
    Fitter.near(pilot.dose, sigmoid, Normal()).fit(replace(pilot, mean=np.tile(pilot.mean, 2)), 1e-8)
    Tally().sketch("", fitted.theta)
    Tally().add("", curve_error(curve, fitted.theta, np.ones(1), np.ones(1)), 1)
