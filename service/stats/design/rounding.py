"""Weights to whole patients, by efficient rounding (Pukelsheim and Rieder 1992)."""

import math

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.compiled.jit import kernel


def whole_patients(weight: Floats, n: int) -> Floats:
    """Patients [arm, member] that sum to n."""
    patients = np.empty(weight.shape)
    _round(floats(weight), n, patients)
    return patients


@kernel
def _round(weight: Floats, n: int, patients: Floats) -> None:
    arms = len(weight)
    for b in range(weight.shape[1]):
        used, placed = 0, 0.0
        for arm in range(arms):
            used += weight[arm, b] > 0
        for arm in range(arms):
            patients[arm, b] = max(math.ceil((n - used / 2) * weight[arm, b] - 1e-9), 0)
            placed += patients[arm, b]
        while placed != n:
            change = 1.0 if placed < n else -1.0
            chosen, best = -1, math.inf
            for arm in range(arms):
                if weight[arm, b] > 0 and patients[arm, b] + change >= 0:
                    score = change * (patients[arm, b] + min(change, 0.0)) / weight[arm, b]
                    # Ties go to the lowest dose, whatever the last digits of the weights.
                    if chosen < 0 or score < best - 1e-7 * abs(best):
                        chosen, best = arm, score
            if chosen < 0:
                break
            patients[chosen, b] += change
            placed += change
