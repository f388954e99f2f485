"""How good one design is: its criterion, and the equivalence theorem's bound on its efficiency."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, column
from service.stats.design.objective import Objective, Part
from service.stats.design.path import trace
from service.stats.design.space import Designs, Space
from service.stats.design.weights import RIDGE, best_weights

# Singular values below this share of the largest are zero.
_RANK = 1e-11
# A singular design counts as estimating its target if no more of c than this is out of its reach. That allows for
# doses written to four or five digits.
_OUT_OF_REACH = 1e-3


@dataclass(frozen=True)
class _Decomposed:
    """M = Σ scale²·axis·axisᵀ for each atom."""

    scales: Floats  # [atom, axis]
    axes: Floats  # [atom, axis, direction]

    @property
    def present(self) -> Floats:
        return np.asarray(self.scales > _RANK * self.scales[:, :1], dtype=float)


def _decompose(objective: Objective, part: Part, dose: Floats, weight: Floats, ridge: float) -> _Decomposed:
    if objective.atoms > 1:  # as in the search: being blind at a far-fetched atom costs much, but not all
        ridge = RIDGE
    if objective.space.treated:
        dose = np.append(dose, objective.treated.dose)
        weight = np.append(weight, objective.treated.weight)
    p = part.curve.size
    rows = np.empty((len(part.weight), dose.size + p, p))
    rows[:, :-p], rows[:, -p:] = part.gradients(dose) * np.sqrt(weight).reshape(-1, 1), ridge * np.eye(p)
    rows[~np.isfinite(rows)] = 0
    _, scales, axes = np.linalg.svd(rows, full_matrices=False)
    return _Decomposed(scales, axes)


def criterion(objective: Objective, dose: Floats, weight: Floats, ridge: float = 0.0) -> float:
    """−∞ if the design cannot estimate what the criterion is about."""
    return sum(_criterion(objective, part, dose, weight, ridge) for part in objective.parts)


def _criterion(objective: Objective, part: Part, dose: Floats, weight: Floats, ridge: float) -> float:
    found, contrast = _decompose(objective, part, dose, weight, ridge), part.contrast[:, :, 0].T
    present, share = found.present, part.weight[:, 0]
    scales = np.where(present, found.scales, 1.0)
    values = np.where(present.all(axis=1), np.log(scales).sum(axis=1) * 2 / part.curve.size, -np.inf)
    if objective.space.target:
        parts = np.einsum("sad,sd->sa", found.axes, contrast)
        for_target = -np.log(np.sum(present * (parts / scales) ** 2, axis=1))
        for_target[np.linalg.norm((1 - present) * parts, axis=1) > _OUT_OF_REACH] = -np.inf
        values = np.where(contrast.any(axis=1), for_target, values)
    return float(share[share > 0] @ values[share > 0])


@dataclass(frozen=True)
class Proof:
    """The equivalence theorem for one design: no allowed dose may have a sensitivity above the level."""

    doses: Floats
    sensitivity: Floats
    level: float
    bound: float


def prove(objective: Objective, design: Designs) -> Proof:
    """By concavity, no design gains more than it would at today's sensitivities, which bounds the efficiency."""
    space, dose, weight = objective.space, design.dose[:, 0], design.weight[:, 0]
    proofs = [_proof(objective, dose, weight)]
    averaged = objective.atoms > 1
    if proofs[0].bound > (0.95 if averaged else 0.9999) or not (space.target or averaged):
        return proofs[0]
    # A design that is singular, or nearly so at one atom, has a wild sensitivity. A nearly optimal regular design
    # bounds the optimum just as well, and this one can then be compared with it.
    rungs = 40 if averaged else 16
    value, pins = criterion(objective, dose, weight), [share.dose for share in space.shares]
    ladder = trace(objective, space.nodes(1000)).dose_at(column(np.linspace(0, 1, rungs)))[:, 0]
    tried = np.concatenate([dose[weight > 0], ladder if space.doses is None else []])
    tried = tried if space.doses is None else np.append(tried, space.doses[:: -(-space.doses.size // rungs)])
    for _ in range(4 if averaged else 30):
        near = np.append(pins, np.setdiff1d(space.cleared(tried), pins))
        limits = space.limits(near.size - len(pins))
        witness = best_weights(objective, column(near), limits, 1e-4 if averaged else 1e-7)[:, 0]
        proof = _proof(objective, near, witness, RIDGE)  # a ridge only raises the optimum
        bound = min(proof.bound * np.exp(value - criterion(objective, near, witness, RIDGE)), 1.0)
        proofs.append(Proof(proof.doses, proof.sensitivity, proof.level, bound))
        if proof.bound > (0.99 if averaged else 1 - 1e-5):
            break
        tried = np.append(tried, proof.doses[np.argmax(np.where(np.isin(proof.doses, near), 0, proof.sensitivity))])
    return max(proofs, key=lambda proof: proof.bound)


def _sensitivity(part: Part, found: _Decomposed) -> Callable[[Floats], Floats]:
    """One curve's share of the criterion's derivative towards each dose."""
    contrast = part.contrast[:, :, 0].T
    inverse_root = (found.axes / np.maximum(found.scales, 1e-100)[:, :, None]).transpose(0, 2, 1)
    direction = np.einsum("sda,sd->sa", inverse_root, contrast)
    direction = np.nan_to_num(direction / np.linalg.norm(direction, axis=1, keepdims=True))

    def at(doses: Floats) -> Floats:
        v = part.gradients(doses) @ inverse_root
        each = np.where(
            contrast.any(axis=1, keepdims=True), (v @ direction[:, :, None])[:, :, 0] ** 2, np.mean(v * v, axis=2)
        )
        return np.asarray(part.weight[:, 0] @ each)

    return at


def _proof(objective: Objective, dose: Floats, weight: Floats, ridge: float = 0.0) -> Proof:
    space = objective.space
    found = [(part, _decompose(objective, part, dose, weight, ridge)) for part in objective.parts]
    by_curve = [_sensitivity(*each) for each in found]

    def sensitivity(doses: Floats) -> Floats:
        return np.asarray(sum(each(doses) for each in by_curve))

    doses = space.nodes(800)
    if space.doses is None:  # look closely at the highest peaks
        values = sensitivity(doses)
        peaks = np.flatnonzero((values >= np.roll(values, 1)) & (values > np.roll(values, -1)))
        peaks = peaks[np.argsort(-values[peaks])[:12]]
        near = np.linspace(doses[np.maximum(peaks - 1, 0)], doses[np.minimum(peaks + 1, doses.size - 1)], 129)
        doses = np.union1d(doses, space.cleared(near.ravel()))
    values = sensitivity(doses)
    best, level = _best_allowed(space, doses, values)
    bound = 1 / max(1 + best - float(weight @ sensitivity(dose)), 1.0)
    regular = all(each.present[part.weight[:, 0] > 0].all() for part, each in found)
    return Proof(doses, values, level, bound if regular else 0.0)


def _best_allowed(space: Space, doses: Floats, values: Floats) -> tuple[float, float]:
    """The greatest mean of the values under weights that the shares allow, and the value at the margin."""
    least, most = np.zeros(doses.size), np.ones(doses.size)
    for share in space.shares:
        least[doses == share.dose], most[doses == share.dose] = share.least, share.most
    order = np.argsort(-values)
    added = np.diff(np.minimum(np.cumsum((most - least)[order]), 1 - least.sum()), prepend=0)
    return float(least @ values + added @ values[order]), float(values[order][np.flatnonzero(added > 0).max(initial=0)])
