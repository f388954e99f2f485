"""Newton's method on the lack of fit as a function of φ alone (variable projection), inside the box.

The Hessian is exact, not Gauss–Newton's, because noisy pilots leave large residuals.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.elementary import exp
from service.stats.compiled.jit import inline, kernel, routine
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, store, where
from service.stats.compiled.orthogonal import back_substitute, dot, project_out, whiten
from service.stats.compiled.program import Machine, output, run_with_log, set_parameter
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.fitting.binomial import DOSE, LOG_DOSE, MEAN, ROOT_WEIGHT
from service.stats.fitting.linear import Problem, make_problem, read_arms, solve_block
from service.stats.fitting.starts import Starts

# Steps in each pass. Most starts end in the first, and the rest are packed together for the next.
_PASSES: tuple[int, ...] = (3, 3, 4, 6, 10, 16, 30, 128)
_PASSES_IN_A_RACE: tuple[int, ...] = (1, 1, 2, 2, 2, 3, 4, 6, 10, 16, 30, 123)
# Rows of `Search.axes`. A step is in units of REACH, the grid's spacing at the start; 0 holds an axis still.
_BEST, _REACH, _STEP, _TRIAL, _PHI, _GRADIENT, _NEWTON, _RATE = range(8)
# Rows of `Search.state`. GAIN is the fall in the lack of fit that the step promises, and ENOUGH is too little.
_LACK, _GAIN, _RADIUS, _ENOUGH = range(4)
_STATE_ROWS = _ENOUGH + 1
_AXIS_ROWS = _RATE + 1
_KEPT_AXIS_ROWS = _STEP + 1
# Columns of `Search.limits`.
_LOWER, _UPPER, _LOWER_PHI, _UPPER_PHI = range(4)

# When a start leaves a race. The first two are in cells of the grid.
_MET = 0.5
_SETTLED = 0.2  # on plateaus, a start that takes longer steps can still find a valley of its own
_OUT_OF_REACH = 100  # times the fall that its next step promises


class Search(NamedTuple):
    """The work space for one block of starts."""

    curvature: Machine
    linear: Integers
    limits: Floats  # [searched parameter]: the bounds as positions, then as values
    kept: Floats  # what lasts from pass to pass: the next three, as far as the rows _STEP of `axes`
    state: Floats
    theta: Floats  # at the best position so far
    axes: Floats
    second_derivatives: Floats  # of η, summed against the residuals
    hessian: Floats


class LocalFits(NamedTuple):
    theta: Floats  # [parameter, start]
    lack_of_fit: Floats  # [start]


@dataclass(frozen=True)
class _Progress:
    """Where each start has got to. The rows are those of `Search.kept`, and the properties are views of them."""

    curve: Curve
    rows: Floats  # [row, start]

    @classmethod
    def at(cls, curve: Curve, starts: Starts) -> "_Progress":
        height = _STATE_ROWS + curve.size + _KEPT_AXIS_ROWS * curve.searched.size
        progress = cls(curve, np.empty((height, starts.owner.size)))
        progress.rows[_LACK] = np.inf
        progress.rows[_GAIN] = np.inf
        progress.rows[_RADIUS] = 0.5
        progress.rows[_ENOUGH] = 0.0
        progress.theta[:] = np.nan
        axes = progress.axes
        axes[_BEST] = starts.position
        axes[_REACH] = starts.reach
        axes[_STEP] = 0.0
        return progress

    @property
    def lack_of_fit(self) -> Floats:
        return np.asarray(self.rows[_LACK])

    @property
    def gain(self) -> Floats:
        return np.asarray(self.rows[_GAIN])

    @property
    def theta(self) -> Floats:
        return self.rows[_STATE_ROWS : _STATE_ROWS + self.curve.size]

    @property
    def axes(self) -> Floats:
        """[position, reach or step; axis; start]"""
        rows = self.rows[_STATE_ROWS + self.curve.size :]
        return rows.reshape(_KEPT_AXIS_ROWS, self.curve.searched.size, rows.shape[1])

    def unconverged(self) -> Flags:
        return np.asarray(self.rows[_GAIN] > self.rows[_ENOUGH])

    def take(self, starts: Integers) -> "_Progress":
        return _Progress(self.curve, np.take(self.rows, starts, axis=1))


def descend(curve: Curve, arms: Arms, starts: Starts, tolerance: float, *, race: bool = False) -> LocalFits:
    """The local minimum below each start.

    In a `race`, a start that cannot beat another of its data set is left where it is. On two axes or more, most starts
    lie along one valley.
    """
    search = _make_search(curve)
    problem = make_problem(curve, arms, extra_columns=curve.searched.size)
    progress = _Progress.at(curve, starts)

    def advance(part: _Progress, data: Arms, planned_steps: int, count: int) -> None:
        """One pass over the first `count` starts of `part`, whose data sets are `data`."""
        steps = _steps(planned_steps, part.rows.shape[1])
        whitened = problem._replace(whitening=data.whitening)
        _descend(whitened, search, data.dose, data.weight, data.mean, tolerance, steps, part.rows, count)

    if race:
        passes = _PASSES_IN_A_RACE
        active = np.arange(starts.owner.size)
    else:
        # The first starts are the data sets themselves, in order, so their data need no gathering.
        in_order = arms.size if arms.size > 1 else starts.owner.size
        advance(progress, arms, _PASSES[0], in_order)
        passes = _PASSES[1:]
        active = np.flatnonzero(progress.unconverged())

    for planned_steps in passes:
        if not active.size:
            break
        part = progress.take(active)
        earlier_gain = part.gain.copy()
        advance(part, arms.take(starts.owner[active]), planned_steps, active.size)
        _put(part.rows, active, progress.rows)
        continues = part.unconverged()
        if race:
            leaders = np.arange(arms.size)
            _stop_losers(
                progress.lack_of_fit,
                progress.gain,
                progress.axes,
                starts.owner,
                active,
                earlier_gain,
                leaders,
                continues,
            )
        active = active[continues]
    return LocalFits(theta=progress.theta, lack_of_fit=progress.lack_of_fit)


def _steps(planned: int, starts: int) -> int:
    """A few blocks are not worth packing again."""
    return planned if starts > 2 * WIDTH else sum(_PASSES)


@kernel
def _put(part: Floats, active: Integers, progress: Floats) -> None:
    """progress[:, active] = part, which takes NumPy several times as long."""
    for row in range(len(part)):
        for index in range(active.size):
            progress[row, np.uint64(active[index])] = part[row, index]


@kernel
def _stop_losers(
    lack: Floats,
    gain: Floats,
    axes: Floats,
    owner: Integers,
    active: Integers,
    earlier_gain: Floats,
    leaders: Integers,
    continues: Flags,
) -> None:
    """Clear `continues` for a start that is about to meet its data set's best, or is settling in a higher minimum.

    `earlier_gain` is what each active start promised a pass earlier. `leaders` begins as each data set's first start.
    """
    position = axes[_BEST]
    reach = axes[_REACH]
    step = axes[_STEP]
    for start in range(len(leaders), len(owner)):
        if lack[start] < lack[leaders[owner[start]]]:
            leaders[owner[start]] = start
    for index, start in enumerate(active):
        leader = leaders[owner[start]]
        if leader == start or not continues[index]:
            continue
        squared_distance = 0.0
        squared_step = 0.0
        for k in range(len(position)):
            squared_distance += ((position[k, start] - position[k, leader]) / reach[k, start] + step[k, start]) ** 2
            squared_step += step[k, start] ** 2
        meets = squared_distance < _MET**2 and lack[start] - gain[start] > lack[leader] - gain[leader]
        settles = squared_step < _SETTLED**2 and gain[start] < earlier_gain[index] < np.inf
        out_of_reach = lack[start] - lack[leader] > _OUT_OF_REACH * gain[start]
        continues[index] = not (meets or (settles and out_of_reach))


def _make_search(curve: Curve) -> Search:
    q = curve.searched.size
    first_axis_row = _STATE_ROWS + curve.size
    limits = np.concatenate([curve.position_box, curve.box[:, curve.searched]])
    room = scratch(first_axis_row + _AXIS_ROWS * q)
    return Search(
        curvature=curve.curvature.machine(),
        linear=curve.linear,
        limits=floats(limits[:, :, 0].T),
        kept=room[: first_axis_row + _KEPT_AXIS_ROWS * q],
        state=room[:_STATE_ROWS],
        theta=room[_STATE_ROWS:first_axis_row],
        axes=room[first_axis_row:].reshape(_AXIS_ROWS, q, WIDTH),
        second_derivatives=scratch(curve.curvature.outputs.size - q),
        hessian=scratch(q, q),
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
        sum_of_squares = spread(0.0)
        for arm in range(len(dose)):
            weighted = load(problem.data[ROOT_WEIGHT, arm]) * load(problem.data[MEAN, arm])
            sum_of_squares += weighted * weighted
        # No step can beat the rounding of the data.
        store(search.state[_ENOUGH], tolerance + 1e-30 * sum_of_squares)
        for _ in range(steps):
            if problem.stop[0]:
                return
            _iterate(problem, search)
            if not anywhere(load(search.state[_GAIN]) > load(search.state[_ENOUGH])):
                break
        for row in range(len(progress)):
            write(progress[row, :count], start, load(search.kept[row]))


@inline
def _iterate(problem: Problem, search: Search) -> None:
    """Try each lane's step. Where it went down, keep it and plan the next; elsewhere shorten it."""
    axes = search.axes
    state = search.state
    _place_trial(problem, search)
    lack = solve_block(problem)
    back_substitute(problem.factors.upper, len(problem.beta), problem.beta)
    _differentiate(problem, search)
    active = load(state[_GAIN]) > load(state[_ENOUGH])
    accepted = active & (lack < load(state[_LACK]) * (1 + 1e-13) + load(state[_ENOUGH]))
    length = spread(0.0)
    for k in range(axes.shape[1]):
        length = most(abs(load(axes[_STEP, k])), length)
        store(axes[_BEST, k], where(accepted, load(axes[_TRIAL, k]), load(axes[_BEST, k])))
        j = problem.searched[k]
        store(search.theta[j], where(accepted, load(axes[_PHI, k]), load(search.theta[j])))
    for index, j in enumerate(search.linear):
        store(search.theta[j], where(accepted, load(problem.beta[index]), load(search.theta[j])))
    radius = where(accepted, least(2.0 * load(state[_RADIUS]), 8.0), 0.25 * length)
    gain = _newton_step(axes, search.hessian, search.limits, radius)
    for k in range(axes.shape[1]):
        store(axes[_STEP, k], where(accepted, load(axes[_NEWTON, k]), 0.25 * load(axes[_STEP, k])))
    store(state[_LACK], where(accepted, lack, load(state[_LACK])))
    shortened_gain = where(load(state[_LACK]) < np.inf, 0.25 * load(state[_GAIN]), 0.0)
    store(state[_GAIN], where(accepted, gain, shortened_gain))
    store(state[_RADIUS], radius)


@inline
def _place_trial(problem: Problem, search: Search) -> None:
    axes = search.axes
    for k in range(axes.shape[1]):
        limit = search.limits[k]
        reach = load(axes[_REACH, k])
        trial = load(axes[_BEST, k]) + load(axes[_STEP, k]) * reach
        at_lower = trial <= limit[_LOWER] + 1e-12 * reach
        at_upper = trial >= limit[_UPPER] - 1e-12 * reach
        is_logged = limit[_LOWER_PHI] > 0
        inside = exp(trial) if is_logged else trial
        phi = where(at_lower, limit[_LOWER_PHI], where(at_upper, limit[_UPPER_PHI], inside))
        store(axes[_TRIAL, k], where(at_lower, limit[_LOWER], where(at_upper, limit[_UPPER], trial)))
        store(axes[_PHI, k], phi)
        store(axes[_RATE, k], reach * phi if is_logged else reach)  # dφ/dstep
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
    axes = search.axes
    second_derivatives = search.second_derivatives
    machine = search.curvature
    pivots = len(inverse_norm)
    q = axes.shape[1]
    correlated = len(problem.whitening) > 0
    for j in range(pivots):
        set_parameter(machine, search.linear[j], load(problem.beta[j]))
    for index in range(len(second_derivatives)):
        store(second_derivatives[index], 0.0)
    for arm in range(columns.shape[1]):
        run_with_log(machine, load(problem.data[DOSE, arm]), load(problem.data[LOG_DOSE, arm]))
        root_n = load(problem.data[ROOT_WEIGHT, arm])
        if correlated:
            residual = root_n * _transposed(problem.whitening, problem.start[0], columns[pivots], arm)
        else:
            residual = root_n * load(columns[pivots, arm])
        for k in range(q):
            store(columns[pivots + 1 + k, arm], root_n * output(machine, k))
        for index in range(len(second_derivatives)):
            store(second_derivatives[index], load(second_derivatives[index]) + residual * output(machine, q + index))
    if correlated:
        whiten(problem.whitening, problem.start[0], columns[pivots + 1 :])
    for k in range(q):
        project_out(columns, upper, inverse_norm, pivots, pivots + 1 + k)
        store(axes[_GRADIENT, k], -dot(columns[pivots + 1 + k], columns[pivots]) * load(axes[_RATE, k]))
        for j in range(1, pivots):  # the mixed derivatives, in the orthogonal basis
            for i in range(j):
                mixed = load(second_derivatives[k * pivots + j]) - load(upper[i, j]) * load(
                    second_derivatives[k * pivots + i]
                )
                store(second_derivatives[k * pivots + j], mixed)
    index = q * pivots
    for k in range(q):
        for m in range(k, q):
            value = dot(columns[pivots + 1 + k], columns[pivots + 1 + m]) - load(second_derivatives[index])
            for j in range(pivots):
                a = load(second_derivatives[k * pivots + j])
                b = load(second_derivatives[m * pivots + j])
                crossed = load(upper[j, pivots + 1 + k]) * b + load(upper[j, pivots + 1 + m]) * a
                value += where(load(inverse_norm[j]) > 0.0, crossed - a * b * load(inverse_norm[j]), 0.0)
            value = value * load(axes[_RATE, k]) * load(axes[_RATE, m])
            if m == k and search.limits[k, _LOWER_PHI] > 0:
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
    _hold_at_bounds(axes, hessian, limits)
    _eliminate(axes[_NEWTON], hessian, radius)
    return _solve_within_box(axes, hessian, limits, radius)


@inline
def _hold_at_bounds(axes: Floats, hessian: Floats, limits: Floats) -> None:
    """Take out of the equations H·step = −g each axis that presses on its bound, and put −g in the step's place."""
    q = len(hessian)
    gradient = axes[_GRADIENT]
    step = axes[_NEWTON]
    for k in range(q):
        slope = load(gradient[k])
        position = load(axes[_TRIAL, k])
        held = ((position <= limits[k, _LOWER]) & (slope > 0.0)) | ((position >= limits[k, _UPPER]) & (slope < 0.0))
        store(gradient[k], where(held, 0.0, slope))
        store(step[k], -load(gradient[k]))
        for m in range(q):
            entry = hessian[min(k, m), max(k, m)]
            store(entry, where(held, 0.0, load(entry)))


@inline
def _eliminate(step: Floats, hessian: Floats, radius: Lanes) -> None:
    """Gaussian elimination, raising each pivot until it is positive and its move is within the radius."""
    q = len(hessian)
    for k in range(q):
        pivot = most(most(abs(load(step[k])) / radius, abs(load(hessian[k, k]))), 1e-300)
        for m in range(k + 1, q):
            pivot = most(1e-3 * abs(load(hessian[k, m])), pivot)
        store(hessian[k, k], 1.0 / pivot)
        for m in range(k + 1, q):
            share = load(hessian[k, m]) * load(hessian[k, k])
            store(step[m], load(step[m]) - share * load(step[k]))
            for i in range(m, q):
                store(hessian[m, i], load(hessian[m, i]) - share * load(hessian[k, i]))


@inline
def _solve_within_box(axes: Floats, hessian: Floats, limits: Floats, radius: Lanes) -> Lanes:
    """Back-substitute, and shorten the step to stay in the box. Return the fall that the whole step promises."""
    q = len(hessian)
    gradient = axes[_GRADIENT]
    step = axes[_NEWTON]
    gain = spread(0.0)
    shorten = spread(1.0)
    for k in range(q - 1, -1, -1):
        move = load(step[k])
        for m in range(k + 1, q):
            move -= load(hessian[k, m]) * load(step[m])
        move *= load(hessian[k, k])
        store(step[k], move)
        gain -= load(gradient[k]) * move
        room = abs(where(move > 0.0, limits[k, _UPPER], limits[k, _LOWER]) - load(axes[_TRIAL, k]))
        allowed = least(room / load(axes[_REACH, k]), 4.0 * radius)
        shorten = where(room > 0.0, least(allowed / abs(move), shorten), shorten)
    for k in range(q):
        store(step[k], shorten * load(step[k]))
    return gain
