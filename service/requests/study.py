"""A simulation request, read: for each of its cases, a scenario and a protocol for each rule."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from service.errors import InvalidInputError
from service.requests.candidates import before_data, fittable, read_curves
from service.requests.data import read_allocation
from service.requests.endpoint import named_endpoint, read_endpoint
from service.requests.guesses import require_guesses, with_guess
from service.requests.intervals import read_simulated_methods
from service.requests.plan import check_futility, designable, read_space
from service.requests.rules import read_beliefs, read_kind, read_plan
from service.requests.scenarios import Case, read_cases
from service.requests.span import Span, read_span
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.requests.truth import read_arm_scenario, read_curve_scenario
from service.schemas.simulation import SimulatedPlan, SimulationRequest
from service.stats.arrays import Floats, column
from service.stats.curves.candidates import CurveSet
from service.stats.curves.targets import Target
from service.stats.design.needs import needed_for_design
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs, Space
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.endpoints.endpoint import Endpoint
from service.stats.intervals.method import Method
from service.stats.protocol import Protocol
from service.stats.rules import BENCHMARK, DEFAULT
from service.stats.rules.allocation import allocate_before_data
from service.stats.rules.rule import Beliefs, Rule
from service.stats.simulation.conduct import Conduct
from service.stats.simulation.scenario import Scenario
from service.stats.simulation.trials import Experiment


@dataclass(frozen=True, kw_only=True)
class Study:
    request: SimulationRequest
    plan: SimulatedPlan  # the request's, or that of a trial of one stage on the doses of its arms
    span: Span
    planned_span: Span  # of the doses alone, whatever the targets need
    candidates: CurveSet  # every curve of the request
    curves: CurveSet  # those that the trial's doses can fit
    designed: CurveSet  # those that the pilot can fit, and patients can be allocated for
    targets: tuple[Target, ...]
    space: Space
    given_pilot: Arms | None
    rules: tuple[type[Rule], ...]  # the benchmark comes first
    methods: tuple[Method, ...]
    cases: list[Case]

    @np.errstate(all="ignore")
    def experiment(self, case: Case) -> Experiment:
        scenario = self.scenario(case)
        return Experiment(
            scenario=scenario,
            conduct=case.conduct or Conduct(),
            protocols=self._protocols(case, scenario),
            doses=self.space,
        )

    def scenario(self, case: Case) -> Scenario:
        endpoint = named_endpoint(self.request.endpoint)
        if case.truth.arms:
            return read_arm_scenario(case.truth, case.pointers, endpoint=endpoint, doses=self._usable_doses)
        return read_curve_scenario(
            case.truth,
            case.pointers,
            endpoint=endpoint,
            fitted=self.candidates,
            model=self.request.model,
            span=self.span,
        )

    def guessed(self, case: Case) -> CurveSet:
        """Every curve with its guess."""
        pointer = case.pointers["guess"]
        guessed = with_guess(self.candidates, dict(case.design.guess), pointer)
        if self.given_pilot is None and self.request.candidates != "standard":
            needed = partial(needed_for_design, space=self.pilot_space(case))
            require_guesses(guessed, needed, pointer, "the pilot is allocated on it", among=self.designed)
        return guessed

    def pilot_space(self, case: Case) -> Space:
        return replace(self.space, n=case.design.n1, target=None, treated=None)

    def endpoint(self, scenario: Scenario) -> Endpoint:
        """As the analyses know it."""
        if not (self.request.sigma_known and scenario.endpoint.has_sigma):
            return read_endpoint(self.request)
        if self.request.variance == "by_arm":
            raise InvalidInputError("/sigma_known", "One known σ contradicts a `variance` by arm. Remove one of them.")
        if len(scenario.sd(column([self.span.low, self.span.top]))) > 1:
            raise InvalidInputError(
                "/sigma_known", "A scenario's arms differ in their `sd`, so there is no one σ to know. Remove this."
            )
        return read_endpoint(self.request, scenario.sigma)

    @property
    def _usable_doses(self) -> Floats | None:
        """None for a whole range."""
        if self.given_pilot and not self.plan.n:
            return self.given_pilot.dose[:, 0]
        if self.space.doses is None or not self.given_pilot:
            return self.space.doses
        return np.union1d(self.space.doses, self.given_pilot.dose)

    def _protocols(self, case: Case, scenario: Scenario) -> dict[str, Protocol]:
        guessed = self.guessed(case)
        designed = guessed.only(self.designed.curves)
        first_stage = self._first_stage(case, designed)
        endpoint = self.endpoint(scenario)
        one_stage = Protocol(
            endpoint=endpoint,
            curves=self.curves,
            first_stage=first_stage,
            test=read_test(self.request, guessed, self.planned_span, endpoint),
            targets=self.targets,
            level=self.request.level,
            methods=self.methods,
        )
        if not case.design.n2:
            return {BENCHMARK.name: one_stage}
        responses = (case.conduct or Conduct()).kept(case.design.n1)
        two_stages = replace(
            one_stage,
            stage1_weight=read_stage1_weight(self.request.test, n1=responses, planned_n2=case.design.n2),
            stage_effect=bool(self.request.stage_effect),
        )
        pilot_curves = fittable(self.curves, first_stage.dose, case.pointers["n1"], "stage 1")
        plan_with = partial(
            read_plan,
            self.plan,
            pilot_curves=pilot_curves,
            beliefs=read_beliefs(self.plan, designed.only(pilot_curves.curves), first_stage),
            space=replace(self.space, n=case.design.n2),
            endpoint=endpoint,
            truth=scenario.curve,
        )
        return {kind.name: replace(two_stages, plan=plan_with(kind)) for kind in self.rules}

    def _first_stage(self, case: Case, curves: CurveSet) -> Arms:
        if given := self.given_pilot:
            design = Designs(given.dose, given.n / given.patients)
        else:
            beliefs = Beliefs(candidates=before_data(self.request, curves))
            design = allocate_before_data(DEFAULT(beliefs=beliefs, space=self.pilot_space(case))).design
        return unobserved(design.dose, whole_patients(design.weight, case.design.n1, design.limits))


@np.errstate(all="ignore")
def read_study(request: SimulationRequest) -> Study:
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    read_endpoint(request)
    plan = _read_plan(request)
    check_futility(plan, request)
    given = read_allocation(request.stage1.arms or [], "/stage1/arms")
    doses_pointer = "/plan" if request.plan else "/stage1/arms"
    span = read_span(doses_pointer, plan, given, request.targets)
    candidates = read_curves(request, span)
    with_guess(candidates, plan.guess, "/plan/guess")
    targets = read_targets(request.targets, span.top, candidates)
    space = read_space(plan, candidates, n=plan.n, top=span.top, treated=given if plan.include_stage1 else None)
    if given and not plan.n:
        curves = designed = fittable(candidates, given.dose, "/stage1/arms", "the trial")
    else:
        designed = designable(candidates, space)
        if given:
            designed = fittable(designed, given.dose, "/stage1/arms", "stage 1")
        else:
            designed = designable(designed, replace(space, target=None))
        curves = designable(candidates, replace(space, treated=given)) if candidates.averaged else candidates
    return Study(
        request=request,
        plan=plan,
        span=span,
        planned_span=read_span(doses_pointer, plan, given),
        candidates=candidates,
        curves=curves,
        designed=designed,
        targets=targets,
        space=space,
        given_pilot=given,
        rules=_read_rules(request, plan, candidates),
        methods=read_simulated_methods(request, candidates),
        cases=read_cases(request),
    )


def _read_plan(request: SimulationRequest) -> SimulatedPlan:
    if request.plan is None:
        if request.stage1.arms is None:
            raise InvalidInputError(
                "/plan",
                'Give a plan, with "n": 0 for a trial of one stage on its doses; or list that stage\'s `arms`.',
            )
        return SimulatedPlan(n=0, doses=[arm.dose for arm in request.stage1.arms])
    if request.plan.futility and not request.plan.n:
        raise InvalidInputError(
            "/plan/futility", "A trial of one stage has no interim to stop at. Remove this, or give the plan an `n`."
        )
    return request.plan


def _read_rules(request: SimulationRequest, plan: SimulatedPlan, candidates: CurveSet) -> tuple[type[Rule], ...]:
    if request.rules is None:
        kinds = [read_kind(plan.rule, candidates, "/plan/rule")] if plan.n else []
    else:
        kinds = [read_kind(name, candidates, f"/rules/{index}") for index, name in enumerate(request.rules)]
    for index, kind in enumerate(kinds):
        if not plan.n and kind is not BENCHMARK:
            raise InvalidInputError(
                f"/rules/{index}",
                f"A trial of one stage has no patients for a rule to allocate, and runs under `{BENCHMARK.name}`. "
                "Remove `rules`, or give the plan an `n`.",
            )
    return tuple(dict.fromkeys([BENCHMARK, *kinds]))
