"""What a design maximises: the mean over atoms of log det M/p, or of −log cᵀM⁻¹c for a target with gradient c.

The atoms may be of several curves, each with its own p. Both criteria are logs of an amount of information, so the
exponential of a difference is an efficiency. Gradients are whitened by the information of all allowed doses together.
That changes no design, and frees the search from units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats, lattice, pick
from service.stats.compiled.program import Program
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
        theta, weight, whitening, contrast = (
            pick(array, which) for array in (self.theta, self.weight, self.whitening, self.contrast)
        )
        return Part(
            self.curve, self.score, theta, weight, whitening, contrast, self.moved[:, which % self.moved.shape[1]]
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
    curve, p, shape = atoms.curve, atoms.curve.size, atoms.theta.shape[1:]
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
        contrast = np.nan_to_num(contrast / np.linalg.norm(contrast, axis=0) * exists, posinf=0.0, neginf=0.0)
    return Part(
        curve,
        curve.score(space.scale),
        theta.reshape(p, *shape),
        floats(atoms.weight),
        root.reshape(p, p, *shape),
        floats(contrast).reshape(p, *shape),
        moved.reshape(shape),
    )


def _regularise(curve: Curve, doses: Floats, theta: Floats) -> tuple[Floats, Flags]:
    """Move each θ at which the parameters cannot be told apart, in place, as little as it takes along one axis.

    That happens far out on a plateau, where the shape, and so the design, has all but stopped changing.
    """
    equal = np.full_like(doses, 1 / len(doses))
    first = information(curve, doses, equal, theta)
    root, moved = first.root, ~_is_regular(first)
    left = np.flatnonzero(moved)
    if not left.size or not curve.searched.size:
        return root, moved
    # Where the curve is merely flat, any other linear parameters show its shape.
    tilted = curve.theta(theta[curve.searched][:, left])
    if not curve.link.is_identity:  # but the weights must stay those of its level
        tilted = theta[:, left] + 1e-3 * (tilted - theta[:, left])
    flat = np.ptp(curve.mean(doses, theta[:, left])[0], axis=0) == 0
    theta[:, left[flat]] = tilted[:, flat]
    again = information(curve, doses, equal, theta[:, left])
    root[:, :, left], moved[left] = again.root, ~_is_regular(again)
    left = np.flatnonzero(moved)
    if not left.size:
        return root, moved
    start, end = curve.position_box
    corners = start + (end - start) * lattice((np.linspace(0, 1, 9),) * curve.searched.size)
    corners = np.hstack([corners, curve.position(curve.samples[curve.searched])])
    safest = corners[:, [np.argmax(_independence(information(curve, doses, equal, curve.theta(curve.phi(corners)))))]]
    origin = np.nan_to_num(curve.position(theta[curve.searched]))
    for axes in (np.eye(len(origin)), np.ones((1, len(origin)))):
        for share in (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0):
            for axis in axes:
                trial = theta[:, left]
                trial[curve.searched] = curve.phi(origin[:, left] + share * axis[:, None] * (safest - origin[:, left]))
                found = information(curve, doses, equal, trial)
                good = _is_regular(found)
                theta[:, left[good]], root[:, :, left[good]] = trial[:, good], found.root[:, :, good]
                left = left[~good]
                if not left.size:
                    return root, moved
    return root, moved


def _independence(found: Information) -> Floats:
    """The least share of a gradient's squared length that lies outside the span of those before it."""
    shares = 1 / (np.einsum("iib->ib", found.root) ** 2 * np.einsum("iib->ib", found.matrix))
    return np.asarray(np.nan_to_num(shares.min(axis=0)))


def _is_regular(found: Information) -> Flags:
    return _independence(found) > _INDEPENDENT
