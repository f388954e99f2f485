"""Which starts of Newton's method can no longer win. On two axes or more, most lie along one valley."""

import numpy as np

from service.stats.arrays import Flags, Floats, Integers
from service.stats.compiled.jit import kernel

# In cells of the grid. On plateaus, a start that takes longer steps can still find a valley of its own.
_MET, _SETTLED = 0.5, 0.2
_OUT_OF_REACH = 100  # times the fall that its next step promises


@kernel
def give_up(
    lack: Floats,
    gain: Floats,
    axes: Floats,
    owner: Integers,
    going: Integers,
    gained: Floats,
    best: Integers,
    alive: Flags,
) -> None:
    """Stop a start that is about to meet its data set's best, or that is settling in a higher minimum.

    `axes` is [position, reach or step; axis; start]. `gained` is what each start in `going` promised a pass earlier.
    """
    position, reach, step = axes[0], axes[1], axes[2]
    for start in range(len(best), len(owner)):
        if lack[start] < lack[best[owner[start]]]:
            best[owner[start]] = start
    for index, start in enumerate(going):
        leader, distance, length = best[owner[start]], 0.0, 0.0
        if leader == start or not alive[index]:
            continue
        for k in range(len(position)):
            distance += ((position[k, start] - position[k, leader]) / reach[k, start] + step[k, start]) ** 2
            length += step[k, start] ** 2
        meets = distance < _MET**2 and lack[start] - gain[start] > lack[leader] - gain[leader]
        settles = length < _SETTLED**2 and gain[start] < gained[index] < np.inf
        alive[index] = not (meets or (settles and lack[start] - lack[leader] > _OUT_OF_REACH * gain[start]))
