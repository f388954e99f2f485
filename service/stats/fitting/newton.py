"""Newton's method on the lack of fit as a function of φ alone (variable projection), inside the box.

The Hessian is exact, not Gauss–Newton's, because noisy pilots leave large residuals.
"""

from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.elementary import exp
from service.stats.compiled.jit import inline, kernel, routine
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, store, where
from service.stats.compiled.orthogonal import back_substitute, dot, project_out, whiten
from service.stats.compiled.program import Machine, output, run_with_log, set_parameter
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.fitting.linear import Problem, make_problem, read_arms, solve_block
from service.stats.fitting.race import give_up
from service.stats.fitting.starts import Starts

# Steps in each pass. Most starts end in the first, and the rest are packed together for the next.
_PASSES: tuple[int, ...] = (3, 3, 4, 6, 10, 16, 30, 128)
_PASSES_IN_A_RACE: tuple[int, ...] = (1, 1, 2, 2, 2, 3, 4, 6, 10, 16, 30, 123)
# Rows of `Search.axes`. A step is in units of REACH, the grid's spacing at the start; 0 holds an axis still.
_BEST, _REACH, _STEP, _TRIAL, _PHI, _GRADIENT, _NEWTON, _RATE = range(8)
# Rows of `Search.state`. GAIN is the fall in the lack of fit that the step promises, and ENOUGH is too little.
_LACK, _GAIN, _RADIUS, _ENOUGH = range(4)


class Search(NamedTuple):
    curvature: Machine
    linear: Integers
    limits: Floats  # [searched parameter]: the bounds as positions, then as values
    kept: Floats  # what lasts from pass to pass: the next three, as far as the rows _STEP of `axes`
    state: Floats
    theta: Floats  # at the best position so far
    axes: Floats
    bends: Floats  # the second derivatives of η, summed against the residuals
    hessian: Floats


def descend(curve: Curve, arms: Arms, starts: Starts, tolerance: float, *, race: bool = False) -> tuple[Floats, Floats]:
    """θ [parameter, start] and the lack of fit, at the local minimum below each start.

    In a `race`, a start that cannot beat another of its data set is left where it is.
    """
    search, problem = _make_search(curve), make_problem(curve, arms, extra_columns=curve.searched.size)
    axes, q, size = _ENOUGH + 1 + curve.size, curve.searched.size, starts.owner.size
    progress = np.empty((len(search.kept), size))
    progress[: _ENOUGH + 1], progress[_ENOUGH + 1 : axes] = [[np.inf], [np.inf], [0.5], [0.0]], np.nan
    progress[axes : axes + q], progress[axes + q : axes + 2 * q] = starts.position, starts.reach
    progress[axes + 2 * q :] = 0.0
    passes, going = _PASSES_IN_A_RACE if race else _PASSES, np.arange(size)
    if not race:  # the first starts are the data sets themselves, in order, so their data need no gathering
        ordered = arms.size if arms.size > 1 else size
        _descend(
            problem, search, arms.dose, arms.weight, arms.mean, tolerance, _steps(passes[0], size), progress, ordered
        )
        going, passes = np.flatnonzero(progress[_GAIN] > progress[_ENOUGH]), passes[1:]
    for steps in passes:
        if not going.size:
            break
        some, part = arms.take(starts.owner[going]), np.take(progress, going, axis=1)
        promised = part[_GAIN].copy()
        problem = problem._replace(whitening=some.whitening)
        _descend(
            problem, search, some.dose, some.weight, some.mean, tolerance, _steps(steps, going.size), part, going.size
        )
        _put(part, going, progress)
        alive = part[_GAIN] > part[_ENOUGH]
        if race:
            standing = progress[_LACK], progress[_GAIN], progress[axes:].reshape(3, q, size)
            give_up(*standing, starts.owner, going, promised, np.arange(arms.size), alive)
        going = going[alive]
    return progress[_ENOUGH + 1 : axes], progress[_LACK]


def _steps(planned: int, starts: int) -> int:
    """A few blocks are not worth packing again."""
    return planned if starts > 2 * WIDTH else sum(_PASSES)


@kernel
def _put(part: Floats, going: Integers, progress: Floats) -> None:
    """NumPy's indexing takes several times as long."""
    for row in range(len(part)):
        for index in range(going.size):
            progress[row, np.uint64(going[index])] = part[row, index]


def _make_search(curve: Curve) -> Search:
    q, axes = curve.searched.size, _ENOUGH + 1 + curve.size
    limits = floats(np.concatenate([curve.position_box, curve.box[:, curve.searched]])[:, :, 0].T)
    room = scratch(axes + 8 * q)
    return Search(
        curve.curvature.machine(),
        curve.linear,
        limits,
        room[: axes + (_STEP + 1) * q],
        room[: _ENOUGH + 1],
        room[_ENOUGH + 1 : axes],
        room[axes:].reshape(8, q, WIDTH),
        scratch(curve.curvature.outputs.size - q),
        scratch(q, q),
    )


@kernel
def _descend(
    problem: Problem,
    search: Search,
    dose: Floats,
    n: Floats,
    mean: Floats,
    tolerance: float,
    steps: int,
    progress: Floats,
    count: int,
) -> None:
    for start in range(0, count, WIDTH):
        read_arms(problem, dose, n, mean, start)
        for row in range(len(progress)):
            store(search.kept[row], read(progress[row, :count], start))
        size = spread(0.0)
        for arm in range(len(dose)):
            weighted = load(problem.data[1, arm]) * load(problem.data[2, arm])
            size += weighted * weighted
        store(search.state[_ENOUGH], tolerance + 1e-30 * size)  # no step can beat the rounding of the data
        for _ in range(steps):
            _iterate(problem, search)
            if not anywhere(load(search.state[_GAIN]) > load(search.state[_ENOUGH])):
                break
        for row in range(len(progress)):
            write(progress[row, :count], start, load(search.kept[row]))


@inline
def _iterate(problem: Problem, search: Search) -> None:
    """Try each lane's step. Where it went down, keep it and plan the next; elsewhere shorten it."""
    axes, state = search.axes, search.state
    _place_trial(problem, search)
    lack = solve_block(problem)
    back_substitute(problem.factors.upper, len(problem.beta), problem.beta)
    _differentiate(problem, search)
    going = load(state[_GAIN]) > load(state[_ENOUGH])
    kept = going & (lack < load(state[_LACK]) * (1 + 1e-13) + load(state[_ENOUGH]))
    length = spread(0.0)
    for k in range(axes.shape[1]):
        length = most(abs(load(axes[_STEP, k])), length)
        store(axes[_BEST, k], where(kept, load(axes[_TRIAL, k]), load(axes[_BEST, k])))
        j = problem.searched[k]
        store(search.theta[j], where(kept, load(axes[_PHI, k]), load(search.theta[j])))
    for index, j in enumerate(search.linear):
        store(search.theta[j], where(kept, load(problem.beta[index]), load(search.theta[j])))
    radius = where(kept, least(2.0 * load(state[_RADIUS]), 8.0), 0.25 * length)
    gain = _newton_step(axes, search.hessian, search.limits, radius)
    for k in range(axes.shape[1]):
        store(axes[_STEP, k], where(kept, load(axes[_NEWTON, k]), 0.25 * load(axes[_STEP, k])))
    store(state[_LACK], where(kept, lack, load(state[_LACK])))
    store(state[_GAIN], where(kept, gain, where(load(state[_LACK]) < np.inf, 0.25 * load(state[_GAIN]), 0.0)))
    store(state[_RADIUS], radius)


@inline
def _place_trial(problem: Problem, search: Search) -> None:
    axes = search.axes
    for k in range(axes.shape[1]):
        limit, reach = search.limits[k], load(axes[_REACH, k])
        trial = load(axes[_BEST, k]) + load(axes[_STEP, k]) * reach
        low, high = trial <= limit[0] + 1e-12 * reach, trial >= limit[1] - 1e-12 * reach
        phi = where(low, limit[2], where(high, limit[3], exp(trial) if limit[2] > 0 else trial))
        store(axes[_TRIAL, k], where(low, limit[0], where(high, limit[1], trial)))
        store(axes[_PHI, k], phi)
        store(axes[_RATE, k], reach * phi if limit[2] > 0 else reach)  # dφ/dstep
        set_parameter(problem.basis, problem.searched[k], phi)
        set_parameter(search.curvature, problem.searched[k], phi)


@inline
def _differentiate(problem: Problem, search: Search) -> None:
    """The gradient g and Hessian H of half the lack of fit, with β at its best for each φ.

    Every column is whitened. With r the residuals, q_j the orthogonal basis and d_k = ∂η/∂φ_k, split
    d_k = Σ u_jk·q_j + e_k. Let a_jk = r·∂²η/∂β_j∂φ_k, with β_j the coefficient of q_j. Then

        g_k  = −e_k·r
        H_km = e_k·e_m − r·∂²η/∂φ_k∂φ_m + Σ_j (u_jk·a_jm + u_jm·a_jk − a_jk·a_jm/|q_j|²),

    the Schur complement over β of the full Hessian. Both are then scaled by dφ/dstep; on the log scale the chain
    rule adds g_k·reach to H_kk.
    """
    columns, upper, inverse_norm = problem.factors
    axes, bends, machine = search.axes, search.bends, search.curvature
    pivots, q, correlated = len(inverse_norm), axes.shape[1], len(problem.whitening) > 0
    for j in range(pivots):
        set_parameter(machine, search.linear[j], load(problem.beta[j]))
    for index in range(len(bends)):
        store(bends[index], 0.0)
    for arm in range(columns.shape[1]):
        run_with_log(machine, load(problem.data[0, arm]), load(problem.data[3, arm]))
        root_n = load(problem.data[1, arm])
        residual = root_n * (
            _transposed(problem.whitening, problem.start[0], columns[pivots], arm)
            if correlated
            else load(columns[pivots, arm])
        )
        for k in range(q):
            store(columns[pivots + 1 + k, arm], root_n * output(machine, k))
        for index in range(len(bends)):
            store(bends[index], load(bends[index]) + residual * output(machine, q + index))
    if correlated:
        whiten(problem.whitening, problem.start[0], columns[pivots + 1 :])
    for k in range(q):
        project_out(columns, upper, inverse_norm, pivots, pivots + 1 + k)
        store(axes[_GRADIENT, k], -dot(columns[pivots + 1 + k], columns[pivots]) * load(axes[_RATE, k]))
        for j in range(1, pivots):  # the mixed derivatives, in the orthogonal basis
            for i in range(j):
                mixed = load(bends[k * pivots + j]) - load(upper[i, j]) * load(bends[k * pivots + i])
                store(bends[k * pivots + j], mixed)
    index = q * pivots
    for k in range(q):
        for m in range(k, q):
            value = dot(columns[pivots + 1 + k], columns[pivots + 1 + m]) - load(bends[index])
            for j in range(pivots):
                a, b = load(bends[k * pivots + j]), load(bends[m * pivots + j])
                crossed = load(upper[j, pivots + 1 + k]) * b + load(upper[j, pivots + 1 + m]) * a
                value += where(load(inverse_norm[j]) > 0.0, crossed - a * b * load(inverse_norm[j]), 0.0)
            value = value * load(axes[_RATE, k]) * load(axes[_RATE, m])
            if m == k and search.limits[k, 2] > 0:
                value += load(axes[_GRADIENT, k]) * load(axes[_REACH, k])
            store(search.hessian[k, m], value)
            index += 1


@routine
def _transposed(whitening: Floats, start: int, column: Floats, arm: int) -> Lanes:
    """One arm's entry of whiteningᵀ·column."""
    total = spread(0.0)
    for later in range(arm, len(whitening)):
        total += read(whitening[later, arm], start) * load(column[later])
    return total


@inline
def _newton_step(axes: Floats, hessian: Floats, limits: Floats, radius: Lanes) -> Lanes:
    """Fill in a step that goes downhill and stays in the box, and return the fall that it promises."""
    q = len(hessian)
    gradient, step = axes[_GRADIENT], axes[_NEWTON]
    for k in range(q):  # hold an axis that presses on its bound
        slope, position = load(gradient[k]), load(axes[_TRIAL, k])
        held = ((position <= limits[k, 0]) & (slope > 0.0)) | ((position >= limits[k, 1]) & (slope < 0.0))
        store(gradient[k], where(held, 0.0, slope))
        store(step[k], -load(gradient[k]))
        for m in range(q):
            entry = hessian[min(k, m), max(k, m)]
            store(entry, where(held, 0.0, load(entry)))
    for k in range(q):  # eliminate, raising each pivot until it is positive and its move is within the radius
        pivot = most(most(abs(load(step[k])) / radius, abs(load(hessian[k, k]))), 1e-300)
        for m in range(k + 1, q):
            pivot = most(1e-3 * abs(load(hessian[k, m])), pivot)
        store(hessian[k, k], 1.0 / pivot)
        for m in range(k + 1, q):
            share = load(hessian[k, m]) * load(hessian[k, k])
            store(step[m], load(step[m]) - share * load(step[k]))
            for i in range(m, q):
                store(hessian[m, i], load(hessian[m, i]) - share * load(hessian[k, i]))
    gain, shorten = spread(0.0), spread(1.0)
    for k in range(q - 1, -1, -1):
        move = load(step[k])
        for m in range(k + 1, q):
            move -= load(hessian[k, m]) * load(step[m])
        move *= load(hessian[k, k])
        store(step[k], move)
        gain -= load(gradient[k]) * move
        room = abs(where(move > 0.0, limits[k, 1], limits[k, 0]) - load(axes[_TRIAL, k]))
        allowed = least(room / load(axes[_REACH, k]), 4.0 * radius)
        shorten = where(room > 0.0, least(allowed / abs(move), shorten), shorten)
    for k in range(q):
        store(step[k], shorten * load(step[k]))
    return gain
