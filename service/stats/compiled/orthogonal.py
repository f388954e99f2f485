"""Least squares in every lane at once, by modified Gram–Schmidt.

Columns A become Q, with A = Q·U, U unit upper triangular, and `inverse_norm` = 1/|qⱼ|². Unlike the
normal equations this does not square the condition number, and the units of a column do not matter.
"""

from typing import NamedTuple

from service.stats.arrays import Floats
from service.stats.compiled.blocks import read, scratch
from service.stats.compiled.jit import inline, routine
from service.stats.compiled.lanes import Lanes, load, spread, store, where

# A column with less than 1e-10 of its length left is rounding error, and counts as no column.
DEPENDENT = 1e-20


class Factors(NamedTuple):
    columns: Floats  # [column, arm]
    upper: Floats  # [pivot, column]
    inverse_norm: Floats  # [pivot]; 0 for a column that depends on those before it


def make_factors(*, pivots: int, columns: int, arms: int) -> Factors:
    return Factors(columns=scratch(columns, arms), upper=scratch(pivots, columns), inverse_norm=scratch(pivots))


@inline
def dot(a: Floats, b: Floats) -> Lanes:
    total = spread(0.0)
    for arm in range(len(a)):
        total += load(a[arm]) * load(b[arm])
    return total


@inline
def project_out(columns: Floats, upper: Floats, inverse_norm: Floats, pivots: int, target: int) -> Lanes:
    """Leave in a column what the pivots cannot explain, and return its sum of squares."""
    for j in range(pivots):
        share = dot(columns[j], columns[target]) * load(inverse_norm[j])
        store(upper[j, target], share)
        for arm in range(columns.shape[1]):
            store(columns[target, arm], load(columns[target, arm]) - share * load(columns[j, arm]))
    return dot(columns[target], columns[target])


@inline
def orthogonalise(columns: Floats, upper: Floats, inverse_norm: Floats) -> None:
    for j in range(len(inverse_norm)):
        before = dot(columns[j], columns[j])
        after = project_out(columns, upper, inverse_norm, j, j) if j else before
        store(inverse_norm[j], where(after > before * DEPENDENT + 1e-280, 1.0 / after, 0.0))


@inline
def back_substitute(upper: Floats, target: int, solution: Floats) -> None:
    """The coefficients of the original columns, for a column that was projected out."""
    for j in range(len(upper) - 1, -1, -1):
        value = load(upper[j, target])
        for later in range(j + 1, len(upper)):
            value -= load(upper[j, later]) * load(solution[later])
        store(solution[j], value)


@routine
def whiten(whitening: Floats, start: int, columns: Floats) -> None:
    """Multiply each column by the lower triangular matrices [arm, arm, data set] of the block from `start`."""
    for j in range(len(columns)):
        for arm in range(len(whitening) - 1, -1, -1):
            total = spread(0.0)
            for earlier in range(arm + 1):
                total += read(whitening[arm, earlier], start) * load(columns[j, earlier])
            store(columns[j, arm], total)
