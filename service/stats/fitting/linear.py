"""The lack of fit that remains at given φ, once the linear parameters take their best values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.elementary import log
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, load, spread, sqrt, store, where
from service.stats.compiled.orthogonal import (
    Factors,
    back_substitute,
    make_factors,
    orthogonalise,
    project_out,
    whiten,
)
from service.stats.compiled.program import Machine, needs_log, output, run_with_log, set_parameter
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.fitting.binomial import DOSE, LOG_DOSE, MEAN, ROOT_WEIGHT, ROWS, prepare, solve_binomial
from service.stats.stopping import stop_flag


class Problem(NamedTuple):
    """One block of least squares problems. The columns are the basis, the response, then any extras."""

    basis: Machine
    searched: Integers
    data: Floats  # [DOSE, ROOT_WEIGHT, MEAN or LOG_DOSE; arm]
    factors: Factors
    beta: Floats
    whitening: Floats  # [arm, arm, data set]; empty for independent means
    start: Integers  # one number: where in the batch the block begins
    reweighting: Floats  # room for `solve_binomial`; empty for least squares
    stop: Integers  # see `stop_flag`


_NO_ROOM = np.empty((0, 0, WIDTH))


def make_problem(curve: Curve, arms: Arms, *, extra_columns: int = 0) -> Problem:
    pivots = curve.linear.size
    k = len(arms.dose)
    return Problem(
        basis=curve.basis.machine(),
        searched=curve.searched,
        data=scratch(4, k),
        factors=make_factors(pivots=pivots, columns=pivots + 1 + extra_columns, arms=k),
        beta=scratch(pivots),
        whitening=arms.whitening,
        start=np.zeros(1, dtype=np.int64),
        reweighting=_NO_ROOM if arms.likelihood.is_least_squares else scratch(ROWS + pivots + 1, k),
        stop=stop_flag(),
    )


@dataclass(frozen=True)
class LinearFit:
    lack_of_fit: Floats  # [data set]
    beta: Floats  # [linear parameter, data set]
    root: Floats  # [linear parameter, direction, data set]: the covariance of β is σ²·root·rootᵀ


def solve_linear(curve: Curve, arms: Arms, phi: Floats) -> LinearFit:
    size = max(arms.size, phi.shape[1])
    pivots = curve.linear.size
    fit = LinearFit(lack_of_fit=np.empty(size), beta=np.empty((pivots, size)), root=np.empty((pivots, pivots, size)))
    problem = make_problem(curve, arms)
    _solve_each(problem, arms.dose, arms.weight, arms.mean, floats(phi), fit.lack_of_fit, fit.beta, fit.root)
    return fit


def lack_of_fit(curve: Curve, arms: Arms, phi: Floats) -> Floats:
    """[node, data set], at φ [searched parameter, node, data set]."""
    table = np.empty((phi.shape[1], max(arms.size, phi.shape[2])))
    _scan_each(make_problem(curve, arms), arms.dose, arms.weight, arms.mean, floats(phi), table)
    return table


def orthonormal_basis(curve: Curve, dose: Floats, n: Floats, phi: Floats) -> Floats:
    """[direction, arm, node]: orthonormal directions that span √n·fⱼ, and last the part of √n·f₀ outside them."""
    directions = np.empty((curve.linear.size + 1, len(dose), phi.shape[1]))
    arms = Arms(dose=dose, n=n, mean=np.zeros_like(dose), within=np.zeros(1), observations=0)
    _orthonormal_basis(make_problem(curve, arms), dose, n, arms.mean, floats(phi), directions)
    return directions


@inline
def solve_block(problem: Problem) -> Lanes:
    """With the data and φ in place: leave the residuals in their column, and return the lack of fit."""
    if len(problem.reweighting):
        return solve_binomial(problem.basis, problem.data, problem.factors, problem.beta, problem.reweighting)
    columns, upper, inverse_norm = problem.factors
    pivots = len(inverse_norm)
    for arm in range(columns.shape[1]):
        run_with_log(problem.basis, load(problem.data[DOSE, arm]), load(problem.data[LOG_DOSE, arm]))
        root_n = load(problem.data[ROOT_WEIGHT, arm])
        for j in range(pivots):
            store(columns[j, arm], root_n * output(problem.basis, j))
        store(columns[pivots, arm], root_n * (load(problem.data[MEAN, arm]) - output(problem.basis, pivots)))
    if len(problem.whitening):
        whiten(problem.whitening, problem.start[0], columns[: pivots + 1])
    orthogonalise(columns, upper, inverse_norm)
    lack = project_out(columns, upper, inverse_norm, pivots, pivots)
    return where(lack < np.inf, lack, np.inf)  # NaN counts as the worst fit


@inline
def read_arms(problem: Problem, dose: Floats, n: Floats, mean: Floats, start: int) -> None:
    data = problem.data
    problem.start[0] = start
    for arm in range(len(dose)):
        store(data[DOSE, arm], read(dose[arm], start))
        store(data[ROOT_WEIGHT, arm], sqrt(read(n[arm], start)))
        store(data[MEAN, arm], read(mean[arm], start))
        if needs_log(problem.basis):
            store(data[LOG_DOSE, arm], log(load(data[DOSE, arm])))
    if len(problem.reweighting):
        prepare(data, problem.reweighting)


@inline
def _solve_at(problem: Problem, dose: Floats, n: Floats, mean: Floats, phi: Floats, start: int) -> Lanes:
    read_arms(problem, dose, n, mean, start)
    for k in range(len(phi)):
        set_parameter(problem.basis, problem.searched[k], read(phi[k], start))
    return solve_block(problem)


@kernel
def _solve_each(
    problem: Problem,
    dose: Floats,
    n: Floats,
    mean: Floats,
    phi: Floats,
    lack: Floats,
    beta: Floats,
    root: Floats,
) -> None:
    _, upper, inverse_norm = problem.factors
    pivots = len(beta)
    for start in range(0, lack.size, WIDTH):
        if problem.stop[0]:
            return
        write(lack, start, _solve_at(problem, dose, n, mean, phi, start))
        back_substitute(upper, pivots, problem.beta)
        for j in range(pivots):
            write(beta[j], start, load(problem.beta[j]))
        for direction in range(pivots):
            length = sqrt(load(inverse_norm[direction]))
            for j in range(pivots):
                store(upper[j, pivots], length if j == direction else spread(0.0))
            back_substitute(upper, pivots, problem.beta)
            for j in range(pivots):
                write(root[j, direction], start, load(problem.beta[j]))


@kernel
def _orthonormal_basis(
    problem: Problem, dose: Floats, n: Floats, zero: Floats, phi: Floats, directions: Floats
) -> None:
    columns, _, inverse_norm = problem.factors
    for start in range(0, directions.shape[2], WIDTH):
        _solve_at(problem, dose, n, zero, phi, start)
        for j in range(len(directions)):
            scale = sqrt(load(inverse_norm[j])) if j < len(inverse_norm) else spread(-1.0)
            for arm in range(len(dose)):
                write(directions[j, arm], start, scale * load(columns[j, arm]))


@kernel
def _scan_each(problem: Problem, dose: Floats, n: Floats, mean: Floats, phi: Floats, table: Floats) -> None:
    for start in range(0, table.shape[1], WIDTH):
        read_arms(problem, dose, n, mean, start)
        for node in range(len(table)):
            if problem.stop[0]:
                return
            for k in range(len(phi)):
                set_parameter(problem.basis, problem.searched[k], read(phi[k, node], start))
            write(table[node], start, solve_block(problem))
