"""Roughly what a simulated trial costs. It sets a job's chunks and limits, and no result."""

import math

import numpy as np

from service.stats.design.optimal import arms_of_design
from service.stats.endpoints.arms import Arms
from service.stats.intervals.inference import applies
from service.stats.plan import Plan
from service.stats.precision import fast
from service.stats.protocol import Protocol

_BAYESIAN_BATCH = 2048


def batch_size(protocol: Protocol) -> int:
    """The trials that are best analysed at a time."""
    sizes = [_BAYESIAN_BATCH * 512 // protocol.bayes.components(fast())] if protocol.bayes else []
    if protocol.curves:
        sizes.append(protocol.fitter(protocol.curves, protocol.possible_doses, fast()).batch_size)
    return max(min(sizes), 32)


def pilot_seconds(protocol: Protocol) -> float:
    """For the fit that protocols with one first stage share."""
    return protocol.pilot_fitter.seconds(len(protocol.first_stage.dose)) if protocol.plan else 0.0


def trial_seconds(protocol: Protocol, pending: Arms | None, *, pilots_differ: bool) -> float:
    """For all the rest. Dropout makes the pilots differ in their numbers."""
    arms = len(protocol.first_stage.dose)
    total = 1e-7 * (1 + 3 * len(protocol.targets))
    if plan := protocol.plan:
        rule = plan.rule_after(protocol.first_stage, pending)
        total += _interim_seconds(protocol, plan, pending, pilots_differ=pilots_differ)
        if not rule.repeats_pilot:
            arms += arms_of_design(rule.curves, rule.space) if rule.curves else len(rule.space.nodes(0))
    adjusted = protocol.endpoint.weighs_by_arm or (protocol.stage_effect and plan is not None)
    total += 4e-7 * arms**2 if adjusted else 0
    total += 2 * protocol.test.seconds(arms) if protocol.test else 0
    total += 3e-5 + 4e-7 * 2 ** min(np.unique(protocol.possible_doses).size, 11) if protocol.claims else 0
    total += _posterior_seconds(protocol, arms) * (1 + 4 * len(protocol.targets))
    if not protocol.curves:
        return total
    total += protocol.pilot_fitter.seconds(arms) * (4 if adjusted else 1)
    adaptation = protocol.adaptation(pending)
    return total + sum(
        each.seconds(protocol.estimands, protocol.pilot_fitter, arms, adaptation)
        for each in protocol.methods
        if applies(each, protocol.curves, has_adaptation=adaptation is not None)
    )


def _interim_seconds(protocol: Protocol, plan: Plan, pending: Arms | None, *, pilots_differ: bool) -> float:
    pilot = protocol.first_stage
    arms = len(pilot.dose)
    rule = plan.rule_after(pilot, pending)
    total = rule.seconds(arms, shared_space=not (pilots_differ and plan.include_stage1))
    total += _posterior_seconds(protocol, arms)
    if protocol.endpoint.weighs_by_arm and rule.needs_curves:  # each pilot's design is found alone
        total += 2e-3 * len(rule.curves) * (1 if rule.space.doses is not None else 5)
    if plan.futility.predictive_power is not None:
        has_new_doses = rule.space.doses is None or not np.isin(rule.space.doses, pilot.dose).all()
        total += 1e-4 + (32 * protocol.pilot_fitter.seconds(arms) if has_new_doses else 0)
    if plan.resize and protocol.test:
        truths = 1 if plan.resize.effect is None else len(protocol.test.shapes)
        total += (plan.resize.most - plan.resize.least).bit_length() * 2e-5 * (1 + truths)
    return total


def _posterior_seconds(protocol: Protocol, arms: int) -> float:
    if protocol.bayes is None:
        return 0.0
    doses = protocol.decision.doses.size if protocol.decision else 0
    each = 1.5e-9 * (12 + arms + doses) * math.pow(protocol.endpoint.link.fitting_cost, 0.8)
    return protocol.bayes.components(fast()) * each
