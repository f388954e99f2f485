"""How good one design is: its criterion, and the equivalence theorem's bound on its efficiency."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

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
# Of a design's own doses, a witness may use this many. Any witness gives a true bound, and weighing k doses takes
# time as k³ and memory as k².
_MOST_OWN_DOSES = 64


@dataclass(frozen=True, kw_only=True)
class _WitnessSearch:
    direct_bound: float  # a design whose own bound is above this needs no witness
    witness_bound: float  # a witness whose own bound is above this is the last
    rungs: int  # doses that the first witness may use, beside the design's
    rounds: int
    tolerance: float  # on a witness's criterion


_AT_ONE_THETA = _WitnessSearch(direct_bound=0.9999, witness_bound=1 - 1e-5, rungs=16, rounds=30, tolerance=1e-7)
_ON_AVERAGE = _WitnessSearch(direct_bound=0.95, witness_bound=0.99, rungs=40, rounds=4, tolerance=1e-4)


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
    rows[:, :-p] = part.gradients(dose) * np.sqrt(weight).reshape(-1, 1)
    rows[:, -p:] = ridge * np.eye(p)
    rows[~np.isfinite(rows)] = 0
    _, scales, axes = np.linalg.svd(rows, full_matrices=False)
    return _Decomposed(scales, axes)


def criterion(objective: Objective, dose: Floats, weight: Floats, ridge: float = 0.0) -> float:
    """The objective's value for one design; −∞ if the design cannot estimate what the criterion is about."""
    return sum(_criterion(objective, part, dose, weight, ridge) for part in objective.parts)


def _criterion(objective: Objective, part: Part, dose: Floats, weight: Floats, ridge: float) -> float:
    found = _decompose(objective, part, dose, weight, ridge)
    contrast = part.contrast[:, :, 0].T
    present = found.present
    share = part.weight[:, 0]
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
    dose = design.dose[:, 0]
    weight = design.weight[:, 0]
    averaged = objective.atoms > 1
    settings = _ON_AVERAGE if averaged else _AT_ONE_THETA
    direct = _proof(objective, dose, weight)
    if direct.bound > settings.direct_bound or not (objective.space.target or averaged):
        return direct
    proofs = [direct, *_proofs_by_witness(objective, dose, weight, settings)]
    return max(proofs, key=lambda proof: proof.bound)


def _proofs_by_witness(objective: Objective, dose: Floats, weight: Floats, settings: _WitnessSearch) -> Iterator[Proof]:
    """A design that is singular, or nearly so at one atom, has a wild sensitivity.

    A nearly optimal regular design, the witness, bounds the optimum just as well, and this one can then be compared
    with it. Each witness may use the dose at which the last was most sensitive.
    """
    space = objective.space
    value = criterion(objective, dose, weight)
    pins = [share.dose for share in space.shares]
    tried = np.append(_thinned(dose[weight > 0], _MOST_OWN_DOSES), _ladder(objective, settings.rungs))
    for _ in range(settings.rounds):
        support = np.append(pins, np.setdiff1d(space.cleared(tried), pins))
        limits = space.limits(support.size - len(pins))
        witness = best_weights(objective, column(support), limits, settings.tolerance)[:, 0]
        proof = _proof(objective, support, witness, RIDGE)  # a ridge only raises the optimum
        relative_efficiency = np.exp(value - criterion(objective, support, witness, RIDGE))
        yield replace(proof, bound=min(proof.bound * relative_efficiency, 1.0))
        if proof.bound > settings.witness_bound:
            return
        elsewhere = np.where(np.isin(proof.doses, support), 0, proof.sensitivity)
        tried = np.append(tried, proof.doses[np.argmax(elsewhere)])


def _thinned(doses: Floats, most: int) -> Floats:
    return doses[:: math.ceil(doses.size / most)]


def _ladder(objective: Objective, rungs: int) -> Floats:
    """At most this many doses, spread over those allowed."""
    space = objective.space
    if space.doses is not None:
        return _thinned(space.doses, rungs)
    path = trace(objective, space.nodes(1000))
    return path.dose_at(column(np.linspace(0, 1, rungs)))[:, 0]


def _sensitivity(part: Part, found: _Decomposed) -> Callable[[Floats], Floats]:
    """One curve's share of the criterion's derivative towards each dose."""
    contrast = part.contrast[:, :, 0].T
    inverse_root = (found.axes / np.maximum(found.scales, 1e-100)[:, :, None]).transpose(0, 2, 1)
    direction = np.einsum("sda,sd->sa", inverse_root, contrast)
    direction = np.nan_to_num(direction / np.linalg.norm(direction, axis=1, keepdims=True))

    def at(doses: Floats) -> Floats:
        v = part.gradients(doses) @ inverse_root
        for_target = (v @ direction[:, :, None])[:, :, 0] ** 2
        for_d = np.mean(v * v, axis=2)
        by_atom = np.where(contrast.any(axis=1, keepdims=True), for_target, for_d)
        return np.asarray(part.weight[:, 0] @ by_atom)

    return at


def _proof(objective: Objective, dose: Floats, weight: Floats, ridge: float = 0.0) -> Proof:
    space = objective.space
    found = [(part, _decompose(objective, part, dose, weight, ridge)) for part in objective.parts]
    by_curve = [_sensitivity(part, decomposed) for part, decomposed in found]

    def sensitivity(doses: Floats) -> Floats:
        return np.asarray(sum(each(doses) for each in by_curve))

    doses = space.nodes(800)
    if space.doses is None:
        doses = np.union1d(doses, space.cleared(_around_peaks(doses, sensitivity(doses))))
    values = sensitivity(doses)
    best, level = _best_allowed(space, doses, values)
    bound = 1 / max(1 + best - float(weight @ sensitivity(dose)), 1.0)
    regular = all(each.present[part.weight[:, 0] > 0].all() for part, each in found)
    return Proof(doses=doses, sensitivity=values, level=level, bound=bound if regular else 0.0)


def _around_peaks(doses: Floats, values: Floats) -> Floats:
    """Closely spaced doses between the neighbours of each of the highest peaks."""
    peaks = np.flatnonzero((values >= np.roll(values, 1)) & (values > np.roll(values, -1)))
    highest = peaks[np.argsort(-values[peaks])[:12]]
    below = doses[np.maximum(highest - 1, 0)]
    above = doses[np.minimum(highest + 1, doses.size - 1)]
    return np.linspace(below, above, 129).ravel()


def _best_allowed(space: Space, doses: Floats, values: Floats) -> tuple[float, float]:
    """The greatest mean of the values under weights that the shares allow, and the value at the margin."""
    least = np.zeros(doses.size)
    most = np.ones(doses.size)
    for share in space.shares:
        least[doses == share.dose] = share.least
        most[doses == share.dose] = share.most
    order = np.argsort(-values)
    # What the least shares leave goes to the doses in that order, each up to its cap.
    filled = np.minimum(np.cumsum((most - least)[order]), 1 - least.sum())
    added = np.diff(filled, prepend=0)
    margin = order[np.flatnonzero(added > 0).max(initial=0)]
    return float(least @ values + added @ values[order]), float(values[margin])
