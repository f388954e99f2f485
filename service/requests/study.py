"""A simulation request, read."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from service.errors import InvalidInputError
from service.requests.candidates import before_data, fittable, read_curves
from service.requests.data import read_allocation
from service.requests.guesses import require_guesses, with_guess
from service.requests.intervals import read_simulated_methods
from service.requests.plan import check_futility, designable, read_space
from service.requests.rules import read_kind, read_rule
from service.requests.scenarios import Setting, read_settings
from service.requests.span import Span, read_span
from service.requests.stages import read_endpoint
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.requests.truth import read_truth
from service.schemas.simulation import SimulationRequest
from service.stats.arrays import column
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Truth
from service.stats.curves.estimands import Estimands
from service.stats.design.needs import needed_for_design
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs, Space
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.intervals.method import Method
from service.stats.rules import BENCHMARK, DEFAULT
from service.stats.rules.placement import place_before_data
from service.stats.rules.rule import Rule
from service.stats.simulation.conduct import Conduct
from service.stats.simulation.trials import Experiment


@dataclass(frozen=True)
class Study:
    request: SimulationRequest
    span: Span
    listed: CurveSet  # every curve of the request
    estimands: Estimands  # on those of them that the trial's doses can fit
    designed: CurveSet  # those that the pilot can fit, and stage 2 can be placed for
    space: Space
    given_pilot: Arms | None
    rules: tuple[type[Rule], ...]  # the benchmark comes first
    methods: tuple[Method, ...]
    settings: list[Setting]

    def values(self, setting: Setting) -> tuple[Truth, CurveSet]:
        """Its truth, and every curve with its guess."""
        pointers, space = setting.pointers, self.pilot_space(setting)
        truth = read_truth(setting, self.listed, self.request.model, self.span)
        guessed = with_guess(self.listed, setting.guess, pointers["guess"])
        if self.given_pilot is None and self.request.candidates != "standard":
            needed = partial(needed_for_design, space=space)
            require_guesses(guessed, needed, pointers["guess"], "the pilot is placed on it", among=self.designed)
        if (
            setting.scenario.sigma
            and setting.scenario.sigma < 1e-9 * np.abs(truth.mean(column([space.low, space.high]))).max()
        ):
            raise InvalidInputError(
                pointers["sigma"], "This noise would be lost in rounding. Give at least 1e-9 of the size of the means."
            )
        return truth, guessed

    def pilot_space(self, setting: Setting) -> Space:
        return replace(self.space, n=setting.n1, target=None, treated=None)

    @np.errstate(all="ignore")
    def experiment(self, setting: Setting) -> Experiment:
        request, (truth, guessed) = self.request, self.values(setting)
        designed = guessed.only(self.designed.curves)
        pilot = self._pilot(setting, designed)
        space = replace(self.space, n=setting.n2, treated=pilot if request.plan.include_stage1 else None)
        conduct = Conduct(**setting.conduct.model_dump())
        if waiting := conduct.pending(setting.n2):
            space = space.after(unobserved(pilot.dose[:, 0], whole_patients(pilot.n / pilot.patients, waiting)[:, 0]))
        endpoint = read_endpoint(request, setting.scenario.sigma if request.sigma_known else None)
        return Experiment(
            truth=truth,
            sigma=setting.scenario.sigma or 1.0,
            pilot=pilot,
            n2=setting.n2,
            space=space,
            rules=tuple(read_rule(kind, request.plan, designed, space, endpoint, pilot, truth) for kind in self.rules),
            endpoint=endpoint,
            estimands=self.estimands,
            methods=self.methods,
            level=request.level,
            test=read_test(request, guessed, self.span, endpoint),
            stage1_weight=read_stage1_weight(request.test, conduct.kept(setting.n1), setting.n2)
            if request.test
            else np.nan,
            conduct=conduct,
            futility=request.plan.futility.predictive_power if request.plan.futility else None,
        )

    def _pilot(self, setting: Setting, curves: CurveSet) -> Arms:
        if given := self.given_pilot:
            design = Designs(given.dose, given.n / given.patients)
        else:
            curves = before_data(self.request, curves)
            design = place_before_data(DEFAULT(curves.curves, self.pilot_space(setting)), curves).design
        return unobserved(design.dose[:, 0], whole_patients(design.weight, setting.n1, design.limits)[:, 0])


@np.errstate(all="ignore")
def read_study(request: SimulationRequest) -> Study:
    plan = request.plan
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    read_endpoint(request)
    check_futility(plan, request)
    if request.stage_effect:
        raise InvalidInputError("/stage_effect", "Simulated trials are analysed without a stage effect. Remove this.")
    given = read_allocation(request.stage1.arms or [], "/stage1/arms")
    span = read_span("/plan", plan, given, request.targets)
    listed = read_curves(request, span)
    with_guess(listed, plan.guess, "/plan/guess")
    targets = read_targets(request.targets, span.top, listed)
    space = read_space(plan, listed, plan.n, span.top, given if plan.include_stage1 else None)
    designed = designable(listed, space)
    if given:
        designed = fittable(designed, given.dose, "/stage1/arms", "stage 1")
    else:
        designed = designable(designed, replace(space, target=None))
    fitted = designable(listed, replace(space, treated=given)) if listed.averaged else listed
    if request.rules is None:
        kinds = [read_kind(plan.rule, listed, "/plan/rule")]
    else:
        kinds = [read_kind(name, listed, f"/rules/{index}") for index, name in enumerate(request.rules)]
    return Study(
        request=request,
        span=span,
        listed=listed,
        estimands=Estimands(fitted, targets),
        designed=designed,
        space=space,
        given_pilot=given,
        rules=tuple(dict.fromkeys([BENCHMARK, *kinds])),
        methods=read_simulated_methods(request, listed),
        settings=read_settings(request),
    )
