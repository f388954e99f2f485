"""Rough running times in seconds, for sizing chunks and draws, and for refusing what would take too long.

They come from the sizes of the problem, never from a clock: chunks and draws decide the random numbers.
"""

from collections.abc import Sequence

import numpy as np

from service.stats.curve import Curve
from service.stats.design.on_list import SHORT_LIST
from service.stats.design.optimal import has_closed_form
from service.stats.design.table import can_tabulate
from service.stats.estimands import Estimands
from service.stats.expression import Op
from service.stats.fitting.grid import Grid
from service.stats.rules import Rule

# By the number of searched parameters.
_NEWTON_EVALUATIONS = (2, 20, 200, 1000)
_POSTERIOR_NODES, _POSTERIOR_ATOMS = (1, 48, 1024, 1000), (1, 10, 25, 27)
_PROFILE_POINTS = (1, 40, 1200, 12_000)


def _evaluation(curve: Curve) -> float:
    """One dose of one data set, with its share of the least squares."""
    ops = curve.basis.code[:, 0]
    return 1e-9 * (0.2 * len(ops) + 0.7 * float(np.isin(ops, (Op.EXP, Op.LOG)).sum()) + 0.25 * curve.linear.size**2)


def fit_seconds(grid: Grid, arms: int) -> float:
    points = int(grid.positions.shape[1]) + _NEWTON_EVALUATIONS[len(grid.axes)]
    return 5e-8 + points * arms * _evaluation(grid.curve) * (0.5 if grid.curve.is_level_plus_shape else 1)


def _stage2_arms(rule: Rule) -> int:
    doses = rule.space.doses
    return (
        doses.size
        if doses is not None and doses.size <= SHORT_LIST
        else 2 * rule.curve.size - 3 + len(rule.space.shares)
    )


def rule_seconds(rule: Rule, arms: int) -> float:
    if not rule.adapts:
        return 0.0
    curve, space, q = rule.curve, rule.space, rule.curve.searched.size
    atoms, weighing = 1, 0.0
    if rule.name == "posterior":
        atoms, weighing = _POSTERIOR_ATOMS[q], _POSTERIOR_NODES[q] * (1e-8 * q + arms * _evaluation(curve))
    if has_closed_form(curve, space):
        return weighing
    if rule.name != "posterior" and can_tabulate(curve, space):
        return 2e-7
    short = space.doses is not None and space.doses.size <= SHORT_LIST
    k = _stage2_arms(rule) if short else 24 + len(space.shares)
    rows = k + (len(space.treated.dose) if space.treated else 0)
    step = 1e-10 * (k**3 / 3 + atoms * (k * k * (curve.size + 4) + 3 * rows * curve.size**2))
    solves = 1 if short else 3 * (1 + any(share.most < 1 for share in space.shares))
    tracing = (
        0 if short else atoms * max(256, space.doses.size if space.doses is not None else 0) * 4 * _evaluation(curve)
    )
    return 3 * weighing + tracing + solves * step * (30 if space.target else 15) + atoms * 5e-7


def draw_seconds(rule: Rule, grid: Grid, arms: int) -> float:
    """One redrawn pilot of the mixture."""
    return fit_seconds(grid, arms) + rule_seconds(rule, arms) + 1e-7


def profile_seconds(estimands: Estimands, grid: Grid, arms: int) -> float:
    curve, q = estimands.curve, len(grid.axes)
    tries = 2 if curve.family.monotone else 9 if curve.linear.size < 3 else 60 * curve.linear.size
    doses = sum(tries * (15 if curve.family.monotone else 110) for each in estimands.targets if each.kind != "effect")
    points = _PROFILE_POINTS[q] * (1 + len(estimands.targets) / 3) ** q
    return float(points * ((arms + doses) * _evaluation(curve) + 6e-8) + max(q - 1, 0) * 3 * fit_seconds(grid, arms))


def replicate_seconds(
    estimands: Estimands, grid: Grid, pilot_arms: int, rules: Sequence[Rule], intervals: Sequence[str], draws: int
) -> float:
    total = fit_seconds(grid, pilot_arms)
    for rule in rules:
        arms = pilot_arms + (_stage2_arms(rule) if rule.name != "fixed" else 0)
        total += rule_seconds(rule, pilot_arms) + fit_seconds(grid, arms) + 1e-7 * (1 + 3 * len(estimands.targets))
        if "profile" in intervals:
            total += profile_seconds(estimands, grid, arms)
        if "mixture" in intervals:
            total += (draws if rule.adapts else 1) * draw_seconds(rule, grid, pilot_arms)
    return total
