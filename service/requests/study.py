"""A simulation request, checked."""

from dataclasses import dataclass, replace

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_fittable, check_patients, read_allocation
from service.requests.draws import check_draws
from service.requests.guesses import read_guess, read_prior
from service.requests.model import read_curve, read_values, require
from service.requests.plan import check_informative, check_placeable, check_repeatable, read_space
from service.requests.scenarios import Setting, read_settings
from service.requests.span import read_span
from service.requests.targets import read_targets
from service.schemas.numbers import MOST_TRIALS
from service.schemas.simulation import SimulationRequest
from service.stats.arrays import Floats, column
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.design.needs import needed_for_design
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs, Space
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.endpoints.normal import Normal
from service.stats.intervals import METHODS
from service.stats.intervals.method import Method
from service.stats.rules import BENCHMARK, RULES
from service.stats.rules.rule import Rule
from service.stats.simulation.trials import Experiment

# In estimated seconds of one core.
_SLOWEST_REPLICATE, _LONGEST_JOB = 1.0, 100 * 3600


@dataclass(frozen=True)
class Study:
    request: SimulationRequest
    curve: Curve
    estimands: Estimands
    space: Space
    given_pilot: Arms | None
    rules: tuple[type[Rule], ...]  # the benchmark comes first
    methods: tuple[Method, ...]
    settings: list[Setting]

    def values(self, setting: Setting) -> tuple[Floats, Floats]:
        """Its truth and its guess."""
        curve, pointers = self.curve, setting.pointers
        truth = read_values(curve, setting.truth, pointers["truth"], curve.bounds)
        require(curve, truth, range(curve.size), pointers["truth"], "the simulated responses depend on it")
        guess = read_guess(curve, setting.guess, pointers["guess"])
        if self.given_pilot is None:
            require(
                curve,
                guess,
                needed_for_design(curve, self.pilot_space(setting)),
                pointers["guess"],
                "the pilot is placed on it",
            )
        if not setting.sigma >= 1e-9 * np.abs(curve.mean(column([self.space.low, self.space.high]), truth)).max():
            raise InvalidInputError(
                pointers["sigma"], "This noise would be lost in rounding. Give at least 1e-9 of the size of the means."
            )
        return truth, guess

    def pilot_space(self, setting: Setting) -> Space:
        return replace(self.space, n=setting.n1, target=None, treated=None)

    @np.errstate(all="ignore")
    def experiment(self, setting: Setting) -> Experiment:
        request, curve, (truth, guess) = self.request, self.curve, self.values(setting)
        if given := self.given_pilot:
            design = Designs(given.dose, given.n / given.patients)
        else:
            design = locally_optimal(curve, self.pilot_space(setting), curve.completed(guess))
        pilot = unobserved(design.dose[:, 0], whole_patients(design.weight, setting.n1, design.limits)[:, 0])
        space = replace(self.space, n=setting.n2, treated=pilot if request.plan.include_stage1 else None)
        endpoint = Normal(setting.sigma if request.sigma_known else None)
        rules = tuple(
            kind(
                curve,
                space,
                endpoint,
                read_prior(request.plan, curve, guess, pilot) if kind.uses_prior else None,
                truth,
            )
            for kind in self.rules
        )
        analysis = endpoint, self.estimands, self.methods, request.level
        return Experiment(truth, setting.sigma, pilot, space, rules, *analysis)


@np.errstate(all="ignore")
def read_study(request: SimulationRequest) -> Study:
    plan = request.plan
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    check_draws(request.mixture_draws, "/mixture_draws")
    given = read_allocation(request.stage1.arms or [], "/stage1/arms")
    span = read_span("/plan", plan, given, request.targets)
    curve = read_curve(request.model, span)
    read_guess(curve, plan.guess, "/plan/guess")
    study = Study(
        request,
        curve,
        Estimands(curve, read_targets(request.targets, span.top)),
        read_space(plan, curve, plan.n, span.top, given if plan.include_stage1 else None),
        given,
        tuple(
            dict.fromkeys(
                [BENCHMARK, *(RULES[name] for name in ([plan.rule] if request.rules is None else request.rules))]
            )
        ),
        tuple(METHODS[name](request.mixture_draws) for name in dict.fromkeys(request.intervals)),
        read_settings(request),
    )
    if given:
        check_fittable(curve, given.dose, "/stage1/arms", "stage 1")
    else:
        check_informative(curve, study.pilot_space(study.settings[0]))
    return study


@np.errstate(all="ignore")
def check_study(study: Study) -> float:
    """Refuse what a worker could not run. Returns the estimated seconds a replicate."""
    for setting in study.settings:
        study.values(setting)
    _check_pilot_sizes(study)
    first = study.experiment(study.settings[0])
    _check_stage2_sizes(study, first)
    _check_work(study, first)
    return first.seconds


def _check_pilot_sizes(study: Study) -> None:
    curve, given, request = study.curve, study.given_pilot, study.request
    for setting in {each.n1: each for each in reversed(study.settings)}.values():
        pointer = setting.pointers["n1"]
        check_patients(setting.n1, pointer)
        if given is None:
            check_placeable(curve, study.pilot_space(setting), pointer)
        elif setting.n1 < len(given.dose):
            raise InvalidInputError(pointer, f"The pilot has {len(given.dose)} doses. Give it a patient for each.")
        for rule in study.rules:
            if rule.without_sigma and not request.sigma_known and setting.n1 <= curve.size:
                raise InvalidInputError(
                    pointer,
                    f"The `{rule.name}` rule needs σ, and this pilot cannot estimate it. Enlarge it, or set "
                    "`sigma_known`.",
                )


def _check_stage2_sizes(study: Study, first: Experiment) -> None:
    for setting in {each.n2: each for each in reversed(study.settings)}.values():
        check_patients(setting.n2, setting.pointers["n2"])
        check_placeable(study.curve, replace(first.space, n=setting.n2), setting.pointers["n2"])
        check_repeatable(first.pilot, setting.n2, setting.pointers["n2"])


def _check_work(study: Study, first: Experiment) -> None:
    request, each = study.request, first.seconds
    nested = sum(method.nested_draws(rule) for method in first.methods for rule in first.rules)
    if each > _SLOWEST_REPLICATE:
        raise LimitExceededError(
            "/mixture_draws" if nested else "/intervals",
            f"One replicate would take about {each:.2g} s, and the limit is {_SLOWEST_REPLICATE:g} s. "
            "Ask for fewer draws, rules, intervals or targets.",
        )
    trials, most = request.replicates * len(study.settings), int(float(f"{_LONGEST_JOB / each:.1g}"))
    if trials * (1 + nested) > MOST_TRIALS:
        also = f", times {1 + nested:,} for the mixture's nested draws under each adaptive rule" if nested else ""
        raise LimitExceededError(
            "/replicates",
            f"The limit is {MOST_TRIALS:,} simulated trials a job: replicates times scenarios{also}. Ask for fewer.",
        )
    if trials > most:
        raise LimitExceededError(
            "/replicates",
            f"With this curve, these rules and these intervals the limit is {most:,} simulated trials a job: "
            "replicates times scenarios. Ask for fewer.",
        )
