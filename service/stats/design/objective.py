"""What a design maximises: the mean over atoms of log det M/p, or of −log cᵀM⁻¹c for a target with gradient c.

The atoms may be of several curves, each with its own p. Both criteria are logs of an amount of information, so the
exponential of a difference is an efficiency. Gradients are whitened by the information of all allowed doses together.
That changes no design, and frees the search from units.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats, lattice, pick
from service.stats.compiled.blocks import read
from service.stats.compiled.jit import inline, routine
from service.stats.compiled.lanes import Lanes, load, spread, store
from service.stats.compiled.program import Machine, Machines, Program, machine_at, machines, output, run, set_parameter
from service.stats.curves.curve import Curve
from service.stats.design.needs import needed_for_design
from service.stats.design.space import Atoms, Designs, Space
from service.stats.fitting.information import Information, information

# A gradient with less than 1e-8 of its length outside the span of the others has too few digits left to design on.
_INDEPENDENT = 1e-16


@dataclass(frozen=True)
class Part:
    """One curve's atoms."""

    curve: Curve
    score: Program
    theta: Floats  # [parameter, atom, member]
    weight: Floats  # [atom, member]
    whitening: Floats  # [parameter, direction, atom, member]
    contrast: Floats  # [direction, atom, member]: the whitened c as a unit vector; 0 where the criterion is D
    moved: Flags  # [atom, member]: where θ is not the one asked for

    def take(self, which: Integers) -> "Part":
        return Part(
            curve=self.curve,
            score=self.score,
            theta=pick(self.theta, which),
            weight=pick(self.weight, which),
            whitening=pick(self.whitening, which),
            contrast=pick(self.contrast, which),
            moved=self.moved[:, which % self.moved.shape[1]],
        )

    def gradients(self, doses: Floats) -> Floats:
        """[atom, dose, direction], for the first member."""
        raw = self.score(column(doses), self.theta[:, :, 0])
        return np.asarray(raw.transpose(2, 1, 0) @ self.whitening[..., 0].transpose(2, 0, 1))


@dataclass(frozen=True)
class Objective:
    space: Space
    parts: tuple[Part, ...]

    @property
    def size(self) -> int:
        return max(self.space.size, *(int(part.theta.shape[2]) for part in self.parts))

    @property
    def atoms(self) -> int:
        return sum(len(part.weight) for part in self.parts)

    @property
    def parameters(self) -> int:
        """Of the largest curve."""
        return max(part.curve.size for part in self.parts)

    @property
    def fell_back(self) -> Flags:
        """[member]: where the target has no design at most of the weight, so D-optimality stands in."""
        lacking = sum((part.weight * ~part.contrast.any(axis=0)).sum(axis=0) for part in self.parts)
        return np.asarray((lacking > 0.5) & (self.space.target is not None))

    @property
    def treated(self) -> Designs:
        """The patients whose information counts already, where those to allocate weigh 1."""
        arms = self.space.treated
        return Designs(arms.dose, arms.n / self.space.n) if arms else Designs(np.empty((0, 1)), np.empty((0, 1)))

    def take(self, which: Integers) -> "Objective":
        return Objective(self.space.take(which), tuple(part.take(which) for part in self.parts))


def make_objective(space: Space, atoms: Sequence[Atoms]) -> Objective:
    return Objective(space, tuple(_part(space, each) for each in atoms))


def _part(space: Space, atoms: Atoms) -> Part:
    curve = atoms.curve
    p = atoms.curve.size
    shape = atoms.theta.shape[1:]
    asked = floats(atoms.theta).reshape(p, -1)
    theta = np.nan_to_num(asked)
    if space.target is None:  # a flat curve would hide its shape from the design
        idle = [j for j in curve.linear if j not in needed_for_design(curve, space)]
        theta[idle] = curve.stand_ins[idle]
    reference = np.union1d(space.nodes(48), space.treated.dose if space.treated else [])
    root, moved = _regularise(curve, column(reference), theta)
    contrast = np.zeros((p, theta.shape[1]))
    if space.target:
        exists = np.isfinite(space.target.value(curve, asked))
        contrast = np.einsum("jb,jkb->kb", space.target.gradient(curve, theta), root)
        unit = np.nan_to_num(contrast / np.linalg.norm(contrast, axis=0), posinf=0.0, neginf=0.0)
        contrast = np.where(exists, unit, 0.0)
    return Part(
        curve=curve,
        score=curve.score(space.scale),
        theta=theta.reshape(p, *shape),
        weight=floats(atoms.weight),
        whitening=root.reshape(p, p, *shape),
        contrast=floats(contrast).reshape(p, *shape),
        moved=moved.reshape(shape),
    )


def _regularise(curve: Curve, doses: Floats, theta: Floats) -> tuple[Floats, Flags]:
    """Move each θ at which the parameters cannot be told apart, in place, as little as it takes along one axis.

    That happens far out on a plateau, where the shape, and so the design, has all but stopped changing.
    Returns the whitening at each θ, and where θ had to move along an axis.
    """
    equal = np.full_like(doses, 1 / len(doses))
    first = information(curve, doses, equal, theta)
    root = first.root
    moved = ~_is_regular(first)
    left = np.flatnonzero(moved)
    if not left.size or not curve.searched.size:
        return root, moved
    _tilt_flat_curves(curve, doses, theta, left)
    again = information(curve, doses, equal, theta[:, left])
    root[:, :, left] = again.root
    moved[left] = ~_is_regular(again)
    left = np.flatnonzero(moved)
    if not left.size:
        return root, moved
    safest = _safest_position(curve, doses, equal)
    origin = np.nan_to_num(curve.position(theta[curve.searched]))
    for share, axis in _moves(curve.searched.size):
        trial = theta[:, left]
        trial[curve.searched] = curve.phi(origin[:, left] + share * axis[:, None] * (safest - origin[:, left]))
        found = information(curve, doses, equal, trial)
        good = _is_regular(found)
        theta[:, left[good]] = trial[:, good]
        root[:, :, left[good]] = found.root[:, :, good]
        left = left[~good]
        if not left.size:
            break
    return root, moved


def _tilt_flat_curves(curve: Curve, doses: Floats, theta: Floats, which: Integers) -> None:
    """Where the curve is merely flat, any other linear parameters show its shape. Changes θ in place."""
    tilted = curve.theta(theta[curve.searched][:, which])
    if not curve.link.is_identity:  # but the weights must stay those of its level
        tilted = theta[:, which] + 1e-3 * (tilted - theta[:, which])
    flat = np.ptp(curve.mean(doses, theta[:, which])[0], axis=0) == 0
    theta[:, which[flat]] = tilted[:, flat]


def _safest_position(curve: Curve, doses: Floats, weight: Floats) -> Floats:
    """[searched parameter, 1]: where in the box the parameters are easiest to tell apart."""
    start, end = curve.position_box
    grid = start + (end - start) * lattice((np.linspace(0, 1, 9),) * curve.searched.size)
    positions = np.hstack([grid, curve.position(curve.samples[curve.searched])])
    found = information(curve, doses, weight, curve.theta(curve.phi(positions)))
    return positions[:, [np.argmax(_independence(found))]]


def _moves(dimensions: int) -> Iterator[tuple[float, Floats]]:
    """Shares of the way to go, each with a mask of the axes to go along: single axes first, then all at once."""
    for axes in (np.eye(dimensions), np.ones((1, dimensions))):
        yield from product((0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0), axes)


def _independence(found: Information) -> Floats:
    """The least share of a gradient's squared length that lies outside the span of those before it."""
    shares = 1 / (np.einsum("iib->ib", found.root) ** 2 * np.einsum("iib->ib", found.matrix))
    return np.asarray(np.nan_to_num(shares.min(axis=0)))


def _is_regular(found: Information) -> Flags:
    return _independence(found) > _INDEPENDENT


class Terms(NamedTuple):
    """An objective as the kernels take it: the parts' atoms in one row, padded to the size of the largest curve."""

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
        parameter_axes = [objective.parameters] * (arrays[0].ndim - 2)
        whole = np.zeros((*parameter_axes, objective.atoms, objective.size))
        for k, array in enumerate(arrays):
            own_parameters = [slice(size) for size in array.shape[:-2]]
            whole[(*own_parameters, curve == k)] = array
        return whole

    return Terms(
        gradients=machines([part.score for part in parts]),
        curve=curve,
        parameters=np.array([part.curve.size for part in parts])[curve],
        theta=joined([part.theta for part in parts]),
        whitening=joined([part.whitening for part in parts]),
        weight=joined([part.weight for part in parts]),
        contrast=joined([part.contrast for part in parts]),
    )


@inline
def select_atom(terms: Terms, atom: int, start: int, whitening: Floats) -> Machine:
    """Its curve's gradient, set to its θ. Its whitening goes into the array given."""
    gradient = machine_at(terms.gradients, terms.curve[atom])
    p = terms.parameters[atom]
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
