"""An objective as the kernels take it: all atoms in one row, padded to the size of the largest curve."""

from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers
from service.stats.compiled.blocks import read
from service.stats.compiled.jit import inline, routine
from service.stats.compiled.lanes import Lanes, load, spread, store
from service.stats.compiled.program import Machine, Machines, machine_at, machines, output, run, set_parameter
from service.stats.design.objective import Objective


class Terms(NamedTuple):
    gradients: Machines  # by curve
    curve: Integers  # [atom]
    parameters: Integers  # [atom]
    theta: Floats
    whitening: Floats
    weight: Floats
    contrast: Floats


def as_terms(objective: Objective) -> Terms:
    parts = objective.parts
    curve = np.repeat(np.arange(len(parts)), [len(part.weight) for part in parts])

    def joined(arrays: list[Floats]) -> Floats:
        if len(arrays) == 1:
            return arrays[0]
        whole = np.zeros((*[objective.parameters] * (arrays[0].ndim - 2), objective.atoms, objective.size))
        for k, array in enumerate(arrays):
            whole[(*map(slice, array.shape[:-2]), curve == k)] = array
        return whole

    return Terms(
        machines([part.score for part in parts]),
        curve,
        np.array([part.curve.size for part in parts])[curve],
        joined([part.theta for part in parts]),
        joined([part.whitening for part in parts]),
        joined([part.weight for part in parts]),
        joined([part.contrast for part in parts]),
    )


@inline
def select_atom(terms: Terms, atom: int, start: int, whitening: Floats) -> Machine:
    """Its curve's gradient, set to its θ. Its whitening goes into the array given."""
    gradient, p = machine_at(terms.gradients, terms.curve[atom]), terms.parameters[atom]
    for j in range(p):
        set_parameter(gradient, j, read(terms.theta[j, atom], start))
    _read_whitening(terms.whitening, atom, start, whitening[:p])
    return gradient


@routine
def whitened_gradient(gradient: Machine, whitening: Floats, dose: Lanes, into: Floats, row: int) -> None:
    run(gradient, dose)
    for direction in range(len(into)):
        total = spread(0.0)
        for j in range(direction + 1):
            total += load(whitening[j, direction]) * output(gradient, j)
        store(into[direction, row], total)


@routine
def _read_whitening(whitening: Floats, atom: int, start: int, into: Floats) -> None:
    for j in range(len(into)):
        for direction in range(j, len(into)):
            store(into[j, direction], read(whitening[j, direction, atom], start))
