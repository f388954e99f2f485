"""The distribution of the largest of several correlated t statistics, for a correlation matrix of any rank.

Write Tⱼ = aⱼ·Z/s, with unit vectors aⱼ and Z standard normal in r dimensions. The largest is |Z|·cos Θ/s, where Θ is
the angle from Z to the nearest aⱼ, and |Z|²/(r·s²) is F(r, df) whatever Θ is. So only the distribution of Θ is needed.

It is found by looking out from each aⱼ in many directions, and noting the angle at which another becomes the nearest.
The share of directions still open at angle θ, summed over j, times sinʳ⁻² θ, is the density of Θ. Small angles, which
make the small p-values, are then as well known as any, and the directions are fixed, so an answer never varies.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats, pick
from service.stats.stopping import stop_if_asked
from service.stats.testing.points import even_directions

SMALLEST_P = 1e-300
_SAME = 1e-12  # statistics whose correlation is this near 1 are one


class Quadrature(NamedTuple):
    directions: int  # from each statistic; a power of 2
    angles: int
    harder: tuple[int, ...]  # from each of these ranks on, four times the directions are needed


# A p-value is good to 1e-4 and to 0.1% of itself; or, for the rare simulated trial that bounds do not decide, to 1%.
EXACT = Quadrature(directions=2**16, angles=1024, harder=(5, 6))
ROUGH = Quadrature(directions=2**10, angles=128, harder=(7,))


@dataclass(frozen=True)
class MaxT:
    """One distribution for each member of a batch."""

    rank: int
    df: Floats  # [member]; infinite where σ is known
    angles: Floats  # [1, angle]
    mass: Floats  # [member, angle]: the distribution of Θ

    def survival(self, c: Floats) -> Floats:
        """P(max T > c). `c` has a value for each member, or any number of values for a batch of one."""
        cosines = np.cos(self.angles)
        # Only where cos Θ has the sign of c does the length |Z|/s matter.
        members, angles = np.nonzero((c[:, None] * cosines > 0) & (self.mass > 0))
        square = (c[members] / cosines[0, angles]) ** 2
        longer = np.zeros((c.size, cosines.size))
        if np.isinf(self.df).all():
            longer[members, angles] = special.chdtrc(self.rank, square)
        else:
            longer[members, angles] = special.fdtrc(self.rank, pick(self.df, members), square / self.rank)
        unless_positive = np.where(c[:, None] == 0, cosines > 0, 1 - longer)
        chance = np.where(c[:, None] > 0, longer, unless_positive)
        return floats(np.clip((chance * self.mass).sum(axis=1), SMALLEST_P, 1))

    @property
    def coarse(self) -> "MaxT":
        """For a batch of one: an eighth of the angles, which moves a usual critical value by under 1e-4."""
        mass = self.mass.reshape(1, -1, 8).sum(axis=2)
        moments = (self.mass * self.angles).reshape(1, -1, 8).sum(axis=2)
        return replace(self, angles=moments / np.maximum(mass, 1e-300), mass=mass)

    def critical_value(self, alpha: float) -> float:
        """For a batch of one."""
        return float(self.critical_values(floats([alpha]))[0])

    def critical_values(self, alpha: Floats) -> Floats:
        """By the secant method on normal scores, which are nearly linear in the critical value."""
        score = special.ndtri(alpha)
        before = floats(-special.stdtrit(self.df, alpha))
        miss_before = score - special.ndtri(self.survival(before))
        c = before + 0.3
        for _ in range(30):
            miss = score - special.ndtri(self.survival(c))
            going = (np.abs(miss) > 1e-7) & (miss != miss_before)
            if not going.any():
                break
            secant = c - miss * (c - before) / (miss - miss_before)
            before = c
            miss_before = miss
            c = np.where(going, secant, c)
        return c


def max_t(correlation: Floats, df: Floats, quadrature: Quadrature) -> MaxT:
    """`correlation` is [member, statistic, statistic]."""
    vectors = _unit_vectors(correlation)
    size, count, rank = vectors.shape
    blocks = 4 ** sum(rank >= each for each in quadrature.harder)
    open_share = np.zeros((size, quadrature.angles))
    for block in range(blocks):
        directions = even_directions(rank - 1, quadrature.directions, block)
        for j in range(count):
            stop_if_asked()
            open_share += _survival(_cell_angles(vectors, j, directions), quadrature.angles)
    angles = _angles(quadrature.angles)
    mass = open_share * np.sin(angles) ** (rank - 2)
    return MaxT(rank=rank, df=df, angles=angles[None], mass=mass / mass.sum(axis=1, keepdims=True))


def _unit_vectors(correlation: Floats) -> Floats:
    """The aⱼ [member, statistic, dimension], whose inner products are the correlations, in two dimensions or more."""
    size, count, _ = correlation.shape
    variances, axes = np.linalg.eigh(correlation)
    rank = int((variances > 1e-10).sum(axis=1).max())
    loadings = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    vectors = np.zeros((size, count, max(rank, 2)))
    vectors[:, :, :rank] = loadings[:, :, ::-1][:, :, :rank]
    vectors *= np.where(vectors.sum(axis=1, keepdims=True) < 0, -1, 1)  # whatever signs the library chose
    return vectors


def _cell_angles(vectors: Floats, j: int, directions: Floats) -> Floats:
    """[member, direction]: the angle β up to which aⱼ stays the nearest. cot β = maxᵢ aᵢ·v/(1 − aᵢ·aⱼ), for v ⊥ aⱼ."""
    own = vectors[:, j : j + 1]
    gaps = 0.5 * np.square(vectors - own).sum(axis=2, keepdims=True)
    # Reflecting aⱼ onto the first axis gives like vectors like directions, so their errors cancel.
    mirror = own.copy()
    mirror[:, :, 0] += np.where(own[:, :, 0] < 0, -1, 1)
    mirror /= np.linalg.norm(mirror, axis=2, keepdims=True)
    reflected = vectors - 2 * mirror * (vectors * mirror).sum(axis=2, keepdims=True)
    cotangents = (reflected[:, :, 1:] / np.maximum(gaps, _SAME)) @ directions
    same = gaps[:, :, 0] < _SAME
    cotangents[same] = -np.inf
    angles = np.pi / 2 - np.arctan(cotangents.max(axis=1))
    angles[same[:, :j].any(axis=1)] = 0  # of equal statistics, the first has the cell
    return floats(angles)


def _survival(angles: Floats, steps: int) -> Floats:
    """[member, step]: the share of the angles beyond θ, as its mean over each step."""
    size = len(angles)
    place = np.minimum(angles * (steps / np.pi), steps - 1e-9)
    step = place.astype(np.int64)
    index = (step + steps * np.arange(size)[:, None]).ravel()
    # How many angles end in each step, and how much of that step they cover between them.
    ending = np.bincount(index, minlength=size * steps).reshape(size, steps)
    part = np.bincount(index, weights=(place - step).ravel(), minlength=size * steps).reshape(size, steps)
    return floats(1 + (part - np.cumsum(ending, axis=1)) / angles.shape[1])


def _angles(steps: int) -> Floats:
    return floats((np.arange(steps) + 0.5) * (np.pi / steps))


_LEGENDRE = np.polynomial.legendre.leggauss(6)


def survival_bounds(correlation: Floats, df: Floats, c: Floats) -> Floats:
    """[lower or upper, member] bounds on P(max T > c): the least alike pair's, and Hunter's (1976).

    Two statistics at angle L have P(T₁ > c ≥ T₂) = (1/π)·∫₀^(L/2) P(|Z|²/s² > c²/cos² φ) dφ, in two dimensions.
    """
    apart = np.arccos(np.clip(correlation, -1, 1))
    widest = apart.max(axis=(1, 2))
    tree = [apart[:, j, :j].min(axis=1) for j in range(1, apart.shape[1])]  # each to the nearest before it
    half = np.array([widest, *tree])[:, :, None] / 2
    nodes, weights = _LEGENDRE
    square = (c[:, None] / np.cos(half * (nodes + 1) / 2)) ** 2
    log_longer = -square / 2 if np.isinf(df).all() else -df[:, None] / 2 * np.log1p(square / df[:, None])
    pairs = (np.exp(log_longer) * half) @ weights / (2 * np.pi)
    one_tail = special.stdtr(df, -c)
    bounds = one_tail + np.stack([pairs[0], pairs[1:].sum(axis=0)])
    return floats(np.clip(bounds, SMALLEST_P, 1))


def bounds_on_critical(correlation: Floats, df: Floats, alpha: Floats, *, margin: float = 0.01) -> Floats:
    """[lower or upper, member], by inverting `survival_bounds`. A bound over one t's own tail changes only slowly."""
    c = np.tile(-special.stdtrit(df, alpha), (2, 1))
    for _ in range(2):
        bounds = np.stack([survival_bounds(correlation, df, c[side])[side] for side in (0, 1)])
        c = -special.stdtrit(df, alpha * special.stdtr(df, -c) / bounds)
    return floats(c + np.array([[-margin], [margin]]))
