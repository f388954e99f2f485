"""Weights to whole patients, by efficient rounding (Pukelsheim and Rieder 1992) within the limits on shares."""

import math

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.compiled.jit import inline, kernel


def whole_patients(weight: Floats, n: int, limits: Floats | None = None) -> Floats:
    """Patients [arm, member] that sum to n. `limits` is [least or most share, arm]."""
    patients = np.empty(weight.shape)
    limits = np.tile([[0.0], [1.0]], len(weight)) if limits is None else limits
    _round(floats(weight), n, patient_limits(limits, n), patients)
    return patients


def block_ratios(weight: Floats, block: int, limits: Floats | None = None) -> Floats:
    """Whole numbers [arm, member] that sum to the block. An arm that is worth under half a place may get none."""
    limits = np.tile([[0.0], [1.0]], len(weight)) if limits is None else limits
    fewest, most = patient_limits(limits, block)[:, :, None]
    wanted = block * weight
    ratios = np.clip(np.floor(wanted + 1e-9), fewest, most)
    members = np.arange(weight.shape[1])
    while (short := np.sign(block - ratios.sum(axis=0))).any():
        can_change = (ratios + short >= fewest) & (ratios + short <= most)
        arm = np.where(can_change, short * np.round(wanted - ratios, 7), -np.inf).argmax(axis=0)
        ratios[arm, members] += short  # the largest remainder gains, and where limits forced too many the least loses
    return floats(ratios)


def within_limits(weight: Floats, limits: Floats) -> Floats:
    """Weights [arm, member] in these proportions, as far as the limits allow, that sum to 1."""
    least, most = limits[:, :, None]
    scaled = weight / weight.sum(axis=0)
    if ((scaled >= least) & (scaled <= most)).all():
        return floats(scaled)
    scaled = np.nan_to_num(scaled) + 1e-9  # so that a closed arm opens if the others cannot hold everyone
    # The sum is piecewise linear in a common factor, and bends where an arm meets a limit.
    bends = np.sort(np.vstack([least / scaled, most / scaled]), axis=0)
    totals = np.clip(bends[:, None] * scaled, least, most).sum(axis=1)
    upper = np.clip((totals < 1).sum(axis=0, keepdims=True), 1, len(bends) - 1)
    (low, high), (short, over) = (
        np.take_along_axis(each, np.vstack([upper - 1, upper]), axis=0) for each in (bends, totals)
    )
    factor = low + (high - low) * np.nan_to_num((1 - short) / (over - short), posinf=0.0, neginf=0.0)
    shares = np.clip(factor * scaled, least, most)
    return floats(np.where(shares > 1e-7, shares, 0.0))


def patient_limits(limits: Floats, n: int) -> Floats:
    """[fewest or most patients, arm], of n, from limits on the shares."""
    fewest = np.ceil(limits[0] * n - 1e-9)
    most = np.floor(limits[1] * n + 1e-9)
    return np.stack([fewest, most]) + 0.0  # adding 0 turns −0 into 0


@kernel
def _round(weight: Floats, n: int, limits: Floats, patients: Floats) -> None:
    for b in range(weight.shape[1]):
        used = 0
        allocated = 0.0
        for arm in range(len(weight)):
            if weight[arm, b] > 0:
                used += 1
        for arm in range(len(weight)):
            wanted = np.ceil((n - used / 2) * weight[arm, b] - 1e-7) if weight[arm, b] > 0 else 0.0
            patients[arm, b] = min(max(wanted, limits[0, arm]), limits[1, arm]) + 0.0
            allocated += patients[arm, b]
        while allocated != n:
            change = 1.0 if allocated < n else -1.0
            arm = _arm_to_change(weight, limits, patients, b, change)
            if arm < 0:
                break
            patients[arm, b] += change
            allocated += change


@inline
def _arm_to_change(weight: Floats, limits: Floats, patients: Floats, b: int, change: float) -> int:
    """The arm furthest below its weight gains, and the one furthest above loses. A spare arm is the last resort."""
    chosen = -1
    best = math.inf
    for arm in range(len(weight)):
        if limits[0, arm] <= patients[arm, b] + change <= limits[1, arm]:
            share = weight[arm, b]
            # Of arms with nobody, the heaviest comes first; of arms with one patient, the lightest goes first.
            score = change * (patients[arm, b] + min(change, 0.0) + 1e-4) / share if share > 0 else change * 1e300
            # Ties go to the lowest dose, whatever the last digits of the weights.
            if chosen < 0 or score < best - 1e-7 * abs(best):
                chosen = arm
                best = score
    return chosen
