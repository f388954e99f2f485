"""The best weights on given doses, by a primal–dual interior point method.

Every weight stays positive on the way, so a singular optimum is approached like any other, and no step depends on
which doses are in use. That lets all lanes take the same steps.
"""

from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import kernel, routine
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, sqrt, store, where
from service.stats.compiled.orthogonal import Factors, make_factors, orthogonalise
from service.stats.design.objective import Objective, Terms, as_terms, select_atom, whitened_gradient
from service.stats.stopping import stop_flag

_MOST_STEPS = 100
# Its square is added to the whitened M. That keeps Newton's equations solvable near a singular optimum, and moves
# the answer by about as much as it adds.
RIDGE = 1e-4
_SLACK = 1e-10  # gives limits that meet an inside to start from
# Rows of `_Work.state`. The prices are the multipliers of each weight's lower and upper limit.
_WEIGHT, _FLOOR_PRICE, _CEILING_PRICE, _SENSITIVITY, _STEP, _UNIFORM, _ALONG, _ROOT, _MOVE = range(9)
# `_step` reuses two rows that only `_differentiate` needs.
_FLOOR_PRICE_STEP = _ALONG
_CEILING_PRICE_STEP = _ROOT


class _Work(NamedTuple):
    parameters: Integers  # [atom]
    gradients: Floats  # [atom, direction, dose], whitened; the treated doses follow the candidates
    atoms: Floats  # [atom]: its weight, then its contrast
    factors: Factors
    state: Floats
    hessian: Floats
    contrast: Floats
    treated_roots: Floats  # the square root of each treated dose's weight
    stop: Integers  # see `stop_flag`


def best_weights(objective: Objective, dose: Floats, limits: Floats, tolerance: float) -> Floats:
    """Weights [dose, member] within `limits` [least or most, dose], short of the best by `tolerance` at most."""
    size = max(objective.size, dose.shape[1])
    treated = objective.treated
    terms = as_terms(objective)
    work = _make_work(objective, terms, k=len(dose), treated=len(treated.dose))
    floor = np.maximum(limits[0] - _SLACK, 0)
    ceiling = np.where(limits[1] < 1, limits[1] + _SLACK, np.inf)
    room = np.minimum(ceiling, 1 + _SLACK) - floor
    start = floor + room * (1 - floor.sum()) / room.sum()
    widened = np.stack([floor, ceiling])
    weight = np.empty((len(dose), size))
    _optimise(
        terms, work, floats(dose), floats(treated.dose), floats(treated.weight), widened, start, tolerance, weight
    )
    return weight


def _make_work(objective: Objective, terms: Terms, *, k: int, treated: int) -> _Work:
    """Scratch space for weighing k doses, beside this many that are treated already."""
    p = objective.parameters
    rows = k + treated
    return _Work(
        parameters=terms.parameters,
        gradients=scratch(objective.atoms, p, rows),
        atoms=scratch(objective.atoms, p + 1),
        factors=make_factors(pivots=p, columns=p, arms=rows + p),
        state=scratch(9, k),
        hessian=scratch(k, k),
        contrast=scratch(p),
        treated_roots=scratch(treated),
        stop=stop_flag(),
    )


@kernel
def _optimise(
    terms: Terms,
    work: _Work,
    dose: Floats,
    treated_dose: Floats,
    treated_weight: Floats,
    limits: Floats,
    initial: Floats,
    tolerance: float,
    weight: Floats,
) -> None:
    k = len(dose)
    state = work.state
    for start in range(0, weight.shape[1], WIDTH):
        for atom in range(len(work.atoms)):
            gradient = select_atom(terms, atom, start, work.factors.upper)
            p = work.parameters[atom]
            for row in range(work.gradients.shape[2]):
                x = read(dose[row] if row < k else treated_dose[row - k], start)
                whitened_gradient(gradient, work.factors.upper, x, work.gradients[atom, :p], row)
            store(work.atoms[atom, 0], read(terms.weight[atom], start))
            for j in range(p):
                store(work.atoms[atom, j + 1], read(terms.contrast[j, atom], start))
        for i in range(k):
            store(state[_WEIGHT, i], initial[i])
            store(state[_FLOOR_PRICE, i], 0.5 / k / (initial[i] - limits[0, i]))
            store(state[_CEILING_PRICE, i], 0.5 / k / (limits[1, i] - initial[i]))
        for i in range(len(treated_weight)):
            store(work.treated_roots[i], sqrt(read(treated_weight[i], start)))
        _follow_path(work, limits, tolerance)
        if work.stop[0]:
            return
        for i in range(k):
            write(weight[i], start, load(state[_WEIGHT, i]))


@routine
def _follow_path(work: _Work, limits: Floats, tolerance: float) -> None:
    """Lower the barrier as the gap closes. A step that went far past the best point on its line is cut back."""
    state = work.state
    k = len(work.hessian)
    barrier = spread(np.inf)
    centring = spread(0.2)
    promise = spread(np.inf)
    for i in range(k):
        store(state[_MOVE, i], 0.0)
    for _ in range(_MOST_STEPS):
        _differentiate(work)
        gap = _duality_gap(state, limits)
        if work.stop[0] or not anywhere(gap > tolerance):
            break
        slope = _slope(state, limits, least(barrier, 1.0))
        overshot = where((gap > tolerance) & (slope < -promise - 1e-15), 1.0, 0.0)
        barrier = where(overshot > 0.0, barrier, least(centring * gap / k, barrier))
        going = where(gap > tolerance, 1.0 - overshot, 0.0)
        length = _step(state, work.hessian, limits, barrier, going)
        shortfall = 1.0 - length
        centring = where(overshot > 0.0, 0.5, least(most(shortfall * shortfall, 0.03), 0.5))
        for i in range(k):
            back = overshot * 0.5 * load(state[_MOVE, i])
            store(state[_WEIGHT, i], load(state[_WEIGHT, i]) - back)
            store(state[_MOVE, i], where(overshot > 0.0, back, load(state[_STEP, i])))
        promise = where(overshot > 0.0, 0.5 * promise, _slope(state, limits, barrier))
        for i in range(k):
            store(state[_WEIGHT, i], load(state[_WEIGHT, i]) + load(state[_STEP, i]))


@routine
def _slope(state: Floats, limits: Floats, barrier: Lanes) -> Lanes:
    """Of the criterion plus the barrier, along the last move."""
    level = slope = spread(0.0)
    for i in range(state.shape[1]):
        level += load(state[_WEIGHT, i]) * load(state[_SENSITIVITY, i])
    for i in range(state.shape[1]):
        weight = load(state[_WEIGHT, i])
        push = barrier * (1.0 / (weight - limits[0, i]) - 1.0 / (limits[1, i] - weight))
        slope += (load(state[_SENSITIVITY, i]) - level + push) * load(state[_MOVE, i])
    return slope


@routine
def _differentiate(work: _Work) -> None:
    """The criterion's gradient by the weights, which is the sensitivity, and minus its Hessian.

    With vᵢ = M^(−1/2)·gᵢ, D gives |vᵢ|²/p and (vᵢ·vⱼ)²/p. With tᵢ the part of vᵢ along M^(−1/2)·c, a target gives
    tᵢ² and 2·tᵢtⱼ·vᵢ·vⱼ − tᵢ²tⱼ².
    """
    state = work.state
    hessian = work.hessian
    columns, upper, inverse_norm = work.factors
    k = len(hessian)
    rows = work.gradients.shape[2]
    for i in range(k):
        store(state[_ROOT, i], sqrt(load(state[_WEIGHT, i])))
        store(state[_STEP, i], 1.0 / load(state[_ROOT, i]))
        store(state[_SENSITIVITY, i], 0.0)
        for m in range(i + 1):
            store(hessian[i, m], 0.0)
    for atom in range(len(work.atoms)):
        # Factor M by orthogonalising the weighted gradients, with the ridge below them.
        p = work.parameters[atom]
        for row in range(rows):
            root = load(state[_ROOT, row]) if row < k else load(work.treated_roots[row - k])
            for j in range(p):
                store(columns[j, row], root * load(work.gradients[atom, j, row]))
        for j in range(p):
            for row in range(len(inverse_norm)):
                store(columns[j, rows + row], RIDGE if row == j else 0.0)
        orthogonalise(columns, upper, inverse_norm[:p])
        # Carry the contrast and the gradients into the axes in which M is the identity.
        variance = spread(0.0)
        for j in range(p):
            part = load(work.atoms[atom, j + 1])
            for before in range(j):
                part -= load(upper[before, j]) * load(upper[before, before])
            store(upper[j, j], part)  # the diagonal is free
            scale = sqrt(load(inverse_norm[j]))
            store(work.contrast[j], part * scale)
            variance += part * part * load(inverse_norm[j])
            for i in range(k):
                store(columns[j, i], load(columns[j, i]) * scale * load(state[_STEP, i]))
        # Add the atom's share of the derivatives: of the target's criterion where it has a contrast, or else of D.
        share = load(work.atoms[atom, 0])
        for_d = where(variance > 0.0, 0.0, share / p)
        for_target = where(variance > 0.0, share, 0.0)
        unit = where(variance > 0.0, 1.0 / sqrt(variance), 0.0)
        for i in range(k):
            along = spread(0.0)
            for j in range(p):
                along += load(columns[j, i]) * load(work.contrast[j])
            along *= unit
            store(state[_ALONG, i], along)
            inner = spread(0.0)
            for m in range(i + 1):
                inner = spread(0.0)
                for j in range(p):
                    inner += load(columns[j, i]) * load(columns[j, m])
                both = along * load(state[_ALONG, m])
                bend = for_d * inner * inner + for_target * both * (2.0 * inner - both)
                store(hessian[i, m], load(hessian[i, m]) + bend)
            store(state[_SENSITIVITY, i], load(state[_SENSITIVITY, i]) + for_d * inner + for_target * along * along)


@routine
def _duality_gap(state: Floats, limits: Floats) -> Lanes:
    """A bound on what any allowed weights could gain, since the criterion is concave."""
    level = spread(-np.inf)
    for i in range(state.shape[1]):
        level = most(load(state[_SENSITIVITY, i]) - load(state[_CEILING_PRICE, i]), level)
    gap = spread(0.0)
    for i in range(state.shape[1]):
        weight = load(state[_WEIGHT, i])
        excess = load(state[_SENSITIVITY, i]) - level
        gap += where(excess > 0.0, excess * (min(limits[1, i], 1.0) - weight), excess * (limits[0, i] - weight))
    return gap


@routine
def _step(state: Floats, hessian: Floats, limits: Floats, barrier: Lanes, going: Lanes) -> Lanes:
    """Plan a Newton step to this barrier's centre, and move the prices. Returns the share that the limits allow.

    With s the sensitivity, μ the barrier, and prices λ and ν on the limits l and u, the step Δ sums to 0 and solves
    (H + diag(λ/(w − l) + ν/(u − w)))·Δ = s + μ/(w − l) − μ/(u − w) − constant.
    """
    k = len(hessian)
    level = spread(0.0)
    for i in range(k):
        level += load(state[_WEIGHT, i]) * load(state[_SENSITIVITY, i])
    for i in range(k):
        weight = load(state[_WEIGHT, i])
        floor = 1.0 / (weight - limits[0, i])
        ceiling = 1.0 / (limits[1, i] - weight)
        stiffness = load(state[_FLOOR_PRICE, i]) * floor + load(state[_CEILING_PRICE, i]) * ceiling
        store(hessian[i, i], load(hessian[i, i]) * (1 + 1e-14) + stiffness)
        store(state[_STEP, i], load(state[_SENSITIVITY, i]) - level + barrier * (floor - ceiling))
        store(state[_UNIFORM, i], 1.0)
    _solve(hessian, state[_STEP], state[_UNIFORM])
    drift = norm = spread(0.0)
    for i in range(k):
        drift += load(state[_STEP, i])
        norm += load(state[_UNIFORM, i])
    primal = dual = spread(0.0)  # the largest share of its distance to a limit that any variable would go
    for i in range(k):
        weight = load(state[_WEIGHT, i])
        step = load(state[_STEP, i]) - drift / norm * load(state[_UNIFORM, i])
        floor = 1.0 / (weight - limits[0, i])
        ceiling = 1.0 / (limits[1, i] - weight)
        low = load(state[_FLOOR_PRICE, i])
        high = load(state[_CEILING_PRICE, i])
        low_step = (barrier - low * step) * floor - low
        high_step = (barrier + high * step) * ceiling - high
        primal = most(most(-step * floor, step * ceiling), primal)
        dual = most(-low_step / low, most(-high_step / high, dual))
        store(state[_STEP, i], step)
        store(state[_FLOOR_PRICE_STEP, i], low_step)
        store(state[_CEILING_PRICE_STEP, i], high_step)
    primal = least(0.99 / (primal + 1e-9), 1.0)
    dual = least(0.99 / (dual + 1e-9), 1.0)
    moving = (going > 0.0) & (abs(drift / norm) < np.inf)
    for i in range(k):
        store(state[_STEP, i], where(moving, primal * load(state[_STEP, i]), 0.0))
        for row, change in ((_FLOOR_PRICE, _FLOOR_PRICE_STEP), (_CEILING_PRICE, _CEILING_PRICE_STEP)):
            store(state[row, i], load(state[row, i]) + where(moving, dual * load(state[change, i]), 0.0))
    return least(primal, dual)


@routine
def _solve(matrix: Floats, first: Floats, second: Floats) -> None:
    """Solve for two right-hand sides in place, by Cholesky's method on the lower triangle."""
    k = len(matrix)
    for i in range(k):
        a = load(first[i])
        b = load(second[i])
        diagonal = load(matrix[i, i])
        rest = diagonal
        for m in range(i):
            entry = load(matrix[i, m])
            for j in range(m):
                entry -= load(matrix[i, j]) * load(matrix[m, j])
            entry *= load(matrix[m, m])
            store(matrix[i, m], entry)
            rest -= entry * entry
            a -= entry * load(first[m])
            b -= entry * load(second[m])
        scale = 1.0 / sqrt(most(rest, 1e-15 * diagonal))
        store(matrix[i, i], scale)
        store(first[i], a * scale)
        store(second[i], b * scale)
    for i in range(k - 1, -1, -1):
        a = load(first[i])
        b = load(second[i])
        for m in range(i + 1, k):
            a -= load(matrix[m, i]) * load(first[m])
            b -= load(matrix[m, i]) * load(second[m])
        store(first[i], a * load(matrix[i, i]))
        store(second[i], b * load(matrix[i, i]))
