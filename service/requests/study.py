"""A simulation request, read: for each of its cases, a scenario and a protocol for each rule."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from service.errors import InvalidInputError
from service.requests.bayes import check_bayes_design, check_bayes_doses, read_bayes
from service.requests.before_data import read_allocation_on_prior
from service.requests.candidates import before_data, fittable, or_usual_curve, read_curves
from service.requests.data import read_allocation
from service.requests.decision import named_doses, read_claims, read_decision
from service.requests.endpoint import named_endpoint, read_endpoint
from service.requests.guesses import require_guesses, with_guess
from service.requests.intervals import read_simulated_methods
from service.requests.plan import check_futility, designable, read_space
from service.requests.rules import (
    check_open_doses,
    check_resizable,
    check_settings_used,
    read_beliefs,
    read_block,
    read_kind,
    read_plan,
    read_rule,
)
from service.requests.scenarios import Case, read_cases
from service.requests.span import Span, read_span
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.requests.truth import read_arm_scenario, read_curve_scenario, read_drugs_scenario
from service.schemas.simulation import SimulatedPlan, SimulationRequest
from service.stats.arrays import Floats, column
from service.stats.curves.candidates import CurveSet, NoCurves
from service.stats.curves.targets import Target
from service.stats.design.needs import needed_for_design
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Space
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.endpoints.endpoint import Endpoint
from service.stats.intervals.method import Method
from service.stats.plan import NONE_DROPPED
from service.stats.protocol import Protocol
from service.stats.rules import BENCHMARK, DEFAULT, DEFAULT_WITH_DECISION
from service.stats.rules.allocation import Allocation, allocate_before_data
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
    truth_span: Span  # over which a truth is laid out: that of all the designs that are compared
    candidates: CurveSet  # every curve of the request
    curves: CurveSet  # those that the trial's doses can fit
    for_rules: CurveSet  # the candidates, or with none the curve that a rule has to assume
    designed: CurveSet  # those of them that the pilot can fit, and patients can be allocated for
    targets: tuple[Target, ...]
    space: Space
    given_pilot: Arms | None
    rules: tuple[type[Rule], ...]  # any benchmark comes first
    methods: tuple[Method, ...]
    cases: list[Case]
    _first_stages: dict[tuple[object, ...], Arms] = field(default_factory=dict, init=False)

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
        if case.truth.drugs:
            return read_drugs_scenario(case.truth, case.pointers, endpoint=endpoint, top=self.truth_span.top)
        return read_curve_scenario(
            case.truth,
            case.pointers,
            endpoint=endpoint,
            fitted=self.candidates if self.truth_span.top == self.span.top else NoCurves(endpoint_link=endpoint.link),
            model=self.request.model,
            span=self.truth_span,
        )

    def guessed(self, case: Case) -> CurveSet:
        """Every curve with its guess."""
        pointer = case.pointers["guess"]
        guessed = with_guess(self.for_rules, dict(case.design.guess), pointer)
        if _has_optimal_pilot(self.request) and self.request.candidates != "standard":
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
        request = self.request
        guessed = self.guessed(case)
        designed = guessed.only(self.designed.curves) if guessed else guessed
        endpoint = self.endpoint(scenario)
        first_stage = self._first_stage(case, designed)
        doses = named_doses(self.plan, [first_stage])
        one_stage = Protocol(
            endpoint=endpoint,
            curves=self.curves,
            first_stage=first_stage,
            test=read_test(request, guessed, self.planned_span, endpoint),
            claims=read_claims(request, doses if case.design.n2 else first_stage.dose[:, 0]),
            bayes=read_bayes(request, endpoint, self.span.top),
            decision=read_decision(request, endpoint.link, usual_doses=doses, top=self.span.top),
            targets=self.targets,
            level=request.level,
            methods=self.methods,
        )
        if one_stage.bayes:
            check_bayes_doses(doses, "/plan/doses" if request.plan else "/stage1/arms")
            check_bayes_design(one_stage.bayes, [first_stage], "/stage1")
        if not case.design.n2:
            return {BENCHMARK.name: one_stage}
        responses = int((case.conduct or Conduct()).kept(column([case.design.n1]))[0, 0])
        two_stages = replace(
            one_stage,
            stage1_weight=read_stage1_weight(request.test, n1=responses, planned_n2=case.design.n2),
            stage_effect=request.fits_stage_effect,
        )
        pilot_curves = fittable(self.curves or self.designed, first_stage.dose, case.pointers["n1"], "stage 1")
        beliefs = read_beliefs(self.plan, designed.only(pilot_curves.curves) if designed else designed, first_stage)
        space = replace(self.space, n=case.design.n2)
        protocols = {}
        for kind in self.rules:
            rule = read_rule(self.plan, kind, beliefs=beliefs, space=space, endpoint=endpoint, truth=scenario.curve)
            check_open_doses(rule, one_stage.decision, NONE_DROPPED)
            fitted = pilot_curves if self.curves or kind.needs_curves else self.curves
            plan = read_plan(request, self.plan, rule, pilot_curves=fitted)
            check_resizable(plan)
            protocols[kind.name] = replace(two_stages, plan=plan)
        return protocols

    def _first_stage(self, case: Case, curves: CurveSet) -> Arms:
        n1 = case.design.n1
        if given := self.given_pilot:
            return unobserved(given.dose, whole_patients(given.n / given.patients, n1))
        key = (case.design.guess, n1)
        if key not in self._first_stages:
            self._first_stages[key] = self._allocated_pilot(case, curves).unobserved
        return self._first_stages[key]

    def _allocated_pilot(self, case: Case, curves: CurveSet) -> Allocation:
        request = self.request
        endpoint = named_endpoint(request.endpoint)
        space = self.pilot_space(case)
        # A block is for the patients whom the plan allocates, and with no stage 2 those are these.
        plan = self.plan.model_copy(update={"block": None}) if self.plan.n else self.plan
        if _has_optimal_pilot(request):
            rule = DEFAULT(beliefs=Beliefs(candidates=before_data(request, curves)), space=space)
            return allocate_before_data(rule, block=read_block(plan, rule))
        kind = read_kind(DEFAULT_WITH_DECISION.name, request, plan, "/stage1")
        rule = read_rule(plan, kind, beliefs=Beliefs(candidates=curves), space=space, endpoint=endpoint)
        doses = named_doses(plan, [])
        check_bayes_doses(doses, "/plan/doses")
        bayes = read_bayes(request, endpoint, self.span.top)
        decision = read_decision(request, endpoint.link, usual_doses=doses, top=self.span.top)
        assert bayes is not None
        assert decision is not None
        return read_allocation_on_prior(
            rule,
            bayes,
            decision,
            sigma=request.stage1.sigma,
            placebo=request.stage1.placebo,
            block=read_block(plan, rule),
            pointer="/stage1",
        )


def _has_optimal_pilot(request: SimulationRequest) -> bool:
    """Whether stage 1 is the D-optimal design for curves: neither listed, nor aimed at a decision."""
    pilot = request.stage1
    aims_at_decision = pilot.sigma or pilot.placebo or (request.decision and not request.has_curves)
    return not (pilot.arms or aims_at_decision)


@np.errstate(all="ignore")
def read_study(request: SimulationRequest, *, with_benchmark: bool = True) -> Study:
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    read_endpoint(request)
    plan = _read_plan(request)
    check_futility(plan, request)
    given = read_allocation(request.stage1.arms or [], "/stage1/arms")
    doses_pointer = "/plan" if request.plan else "/stage1/arms"
    span = read_span(doses_pointer, plan, given, request.targets)
    candidates = read_curves(request, span)
    rules = _read_rules(request, plan, with_benchmark=with_benchmark)
    for_rules = or_usual_curve(candidates, [*rules, DEFAULT] if _has_optimal_pilot(request) else rules, span)
    with_guess(for_rules, plan.guess, "/plan/guess")
    targets = read_targets(request.targets, span.top, candidates)
    space = read_space(plan, for_rules, n=plan.n, top=span.top, treated=given if plan.include_stage1 else None)
    if given and not plan.n:
        curves = designed = fittable(candidates, given.dose, "/stage1/arms", "the trial")
    else:
        designed = designable(for_rules, space)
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
        truth_span=span,
        candidates=candidates,
        curves=curves,
        for_rules=for_rules,
        designed=designed,
        targets=targets,
        space=space,
        given_pilot=given,
        rules=rules,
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
    for setting in ("futility", "resize"):
        if getattr(request.plan, setting) and not request.plan.n:
            raise InvalidInputError(
                f"/plan/{setting}", "A trial of one stage has no interim. Remove this, or give the plan an `n`."
            )
    if request.test and request.test.claims and request.plan.n and request.plan.dose_range:
        raise InvalidInputError(
            "/test/claims",
            "Claims are for named doses. Give the plan `doses` in place of `dose_range`, or remove this.",
        )
    return request.plan


def _read_rules(request: SimulationRequest, plan: SimulatedPlan, *, with_benchmark: bool) -> tuple[type[Rule], ...]:
    if request.rules is None:
        kinds = [read_kind(plan.rule, request, plan)] if plan.n else []
    else:
        kinds = [read_kind(name, request, plan, f"/rules/{index}") for index, name in enumerate(request.rules)]
    for index, kind in enumerate(kinds):
        if not plan.n and kind is not BENCHMARK:
            raise InvalidInputError(
                f"/rules/{index}",
                f"A trial of one stage has no patients for a rule to allocate, and runs under `{BENCHMARK.name}`. "
                "Remove `rules`, or give the plan an `n`.",
            )
    check_settings_used(plan, kinds)
    return tuple(dict.fromkeys([BENCHMARK, *kinds] if with_benchmark or not kinds else kinds))
