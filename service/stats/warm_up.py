"""A tiny trial that calls every kernel once, so that no request waits for the compiler."""

from dataclasses import replace

import numpy as np

from service.stats import quantiles
from service.stats.arrays import column, floats
from service.stats.bayes.decision import Decision
from service.stats.bayes.posterior import BayesianCurve
from service.stats.bayes.prior import CurvePrior
from service.stats.bayes.shapes import ShapePrior
from service.stats.compiled.normal_quantile import normal_quantile
from service.stats.curves.builtin import FAMILIES
from service.stats.curves.candidates import CurveSet, NoCurves
from service.stats.curves.curve import Curve
from service.stats.curves.targets import Target
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Space
from service.stats.endpoints.arms import Arms, summarise
from service.stats.endpoints.binary import Binary
from service.stats.endpoints.normal import Normal
from service.stats.endpoints.stages import Blocks
from service.stats.fitting.averaging import Fitter
from service.stats.fitting.posterior import Prior, condensed, prior_distribution
from service.stats.intervals import METHODS, recommended
from service.stats.plan import Plan
from service.stats.precision import FULL, fast
from service.stats.protocol import Pilots, Protocol
from service.stats.rules import ALTERNATIVE, DEFAULT_WITH_DECISION
from service.stats.rules.rule import Beliefs
from service.stats.simulation.curve_error import curve_error
from service.stats.simulation.tally import Tally

_SEEDS = np.zeros(1, dtype=np.int64)
_PRIOR = CurvePrior(shapes=ShapePrior(top=4.0, ed50=1.0))


@np.errstate(all="ignore")
def warm_up() -> None:
    pilot = summarise(dose=floats([0, 1, 4]), n=floats([5, 5, 5]), mean=floats([0, 1, 1.5]), within=floats([1, 1, 1]))
    _normal_trial(pilot)
    _binary_trial(pilot)
    _decision(pilot)
    _simulation(pilot)


def _normal_trial(pilot: Arms) -> None:
    curves = CurveSet.of(Curve(FAMILIES["emax"], fixed={}, bounds={"ed50": (0.1, 10.0)}))
    beliefs = Beliefs(candidates=curves, stated_priors=(Prior(median=column([1]), sd=column([1])),))
    space = Space(n=30, low=0.0, high=4.0)
    protocol = Protocol(
        endpoint=Normal(),
        curves=curves,
        first_stage=pilot,
        plan=Plan(pilot_curves=curves, rule=ALTERNATIVE(beliefs=beliefs, space=space)),
        targets=(Target("ed", 0.5, 4.0),),
        methods=tuple(method(draws=4) for method in METHODS.values()),
    )
    inference = protocol.final(Blocks(arms=[pilot]).stages, FULL, seeds=_SEEDS).inference
    assert inference is not None
    theta = inference.candidate_fits.theta
    design = locally_optimal(curves.curves[0], replace(space, treated=pilot), np.tile(theta, 2), fast())
    whole_patients(design.weight, 30)
    Tally().sketch("", theta)
    Tally().add("", curve_error(curves.curves[0], theta, np.ones(1), np.ones((1, 1))), 1)


def _binary_trial(pilot: Arms) -> None:
    endpoint = Binary()
    responders = replace(pilot, mean=column([0.2, 0.4, 0.6]), likelihood=endpoint.likelihood)
    protocol = Protocol(
        endpoint=endpoint,
        curves=CurveSet.of(Curve(FAMILIES["linear"], fixed={}, bounds={}, link=endpoint.link)),
        first_stage=responders,
        methods=(recommended(candidates=False)(),),
    )
    protocol.final(Blocks(arms=[responders]).stages, FULL, seeds=_SEEDS)
    bayes = BayesianCurve(prior=_PRIOR, endpoint=endpoint)
    bayes.posterior([responders], fast()).expected(floats([1]), over_placebo=False)


def _decision(pilot: Arms) -> None:
    none = NoCurves(endpoint_link=Normal().link)
    space = Space(n=30, low=0.0, high=4.0, doses=pilot.dose[:, 0])
    protocol = Protocol(
        endpoint=Normal(),
        curves=none,
        first_stage=pilot,
        plan=Plan(pilot_curves=none, rule=DEFAULT_WITH_DECISION(beliefs=Beliefs(candidates=none), space=space)),
        bayes=BayesianCurve(prior=_PRIOR, endpoint=Normal()),
        decision=Decision(effect=1.0, hoped=1.0, go=0.7, stop=0.3, doses=floats([1, 4])),
    )
    assert protocol.interim(Pilots(pilot), fast()).allocation


def _simulation(pilot: Arms) -> None:
    sigmoid = CurveSet.of(Curve(FAMILIES["sigmoid_emax"], fixed={}, bounds={"ed50": (0.1, 10.0), "hill": (1.0, 2.0)}))
    pilots = replace(pilot, mean=np.tile(pilot.mean, 2))
    Fitter.near(pilot.dose, sigmoid, Normal(), fast()).fit(pilots, fast())
    normal_quantile(floats([0.5]))
    condensed(sigmoid.curves[0], prior_distribution(sigmoid.curves[0], Prior(column([1, 1]), column([1, 1]))), fast())
    quantiles.binomial(column([0.5]), n=column([5]), chance=column([0.5]))
    quantiles.hypergeometric(floats([0.5]), marked=floats([5]), others=floats([5]), drawn=floats([5]))
