"""The range of each estimand at one φ, where the accepted linear parameters are a convex set and no ellipsoid.

That is so for the binomial deviance. Probabilities are not linear in those parameters either, so estimates of log odds
are searched in the same way. A point of the set's surface is named by its direction u from the centre, in axes where
the set is nearly a ball. At an extreme the estimand's gradient is normal to the surface, so u is turned by the gap
between the two. Every point that is tried is accepted by the test, so a limit never overshoots.
"""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, anywhere, least, load, spread, store, where
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.fitting.binomial import at_logit
from service.stats.fitting.linear import solve_linear
from service.stats.intervals.ellipsoid import Probing, directions

_FURTHEST = 1e6  # radii of the ball


@dataclass(frozen=True)
class _Sets:
    """One for each data set."""

    curve: Curve
    arms: Arms
    theta: Floats  # the centres
    axes: Floats  # [linear parameter, direction, data set]
    logits: Floats  # [arm, data set], at the centres
    moves: Floats  # [direction, arm, data set]: of the logits, along each axis
    budget: Floats  # [data set]: how far the deviance may rise

    def take(self, which: Integers) -> "_Sets":
        return _Sets(
            curve=self.curve,
            arms=self.arms.take(which),
            theta=np.take(self.theta, which, axis=-1),
            axes=np.take(self.axes, which, axis=-1),
            logits=np.take(self.logits, which, axis=-1),
            moves=np.take(self.moves, which, axis=-1),
            budget=np.take(self.budget, which, axis=-1),
        )

    def surface(self, u: Floats) -> tuple[Floats, Floats]:
        """θ in these directions [direction, data set], and the surface's normals there."""
        radius = np.ones(u.shape[1])
        normal = u.copy()
        if not self.arms.likelihood.is_least_squares:
            _to_surface(
                n=self.arms.n,
                share=self.arms.mean,
                logits=self.logits,
                moves=self.moves,
                budget=self.budget,
                u=floats(u),
                work=scratch(2, len(self.logits)),
                radius=radius,
                normal=normal,
            )
        theta = self.theta.copy()
        theta[self.curve.linear] += np.einsum("jkb,kb->jb", self.axes, u * radius)
        return theta, _unit(normal)


def set_reach(
    estimands: Estimands, rows: Container[int], arms: Arms, phi: Floats, lowest: Floats, room: Floats, probing: Probing
) -> Floats:
    """As `ellipsoid.reach`."""
    curve = estimands.curve
    fit = solve_linear(estimands.curve, arms, phi)
    found = np.full((2, estimands.box.shape[1], room.size), -np.inf)
    left = lowest + room - fit.lack_of_fit
    inside = np.flatnonzero(left >= -1e-9 * room)
    if not inside.size:
        return found
    theta = curve.theta(phi, fit.beta)
    budget = np.maximum(left, 0)
    axes = fit.root * np.sqrt(budget)
    moves = np.einsum("jab,jkb->kab", curve.basis(arms.dose, theta)[:-1], axes)
    logits = curve.mean(arms.dose, theta)[0]
    sets = _Sets(curve=curve, arms=arms, theta=theta, axes=axes, logits=logits, moves=moves, budget=budget).take(inside)
    search = _Search(sets, probing)
    for row in range(len(found[0])):
        if row in curve.searched:
            found[:, row, inside] = sets.theta[row] * [[-1], [1]]
        elif row in rows:
            quantity = estimands.targets[row - curve.size] if row >= curve.size else row
            found[:, row, inside] = search.extremes(quantity)
    return found


class _Search:
    """Probes all around each set, from the best of which every quantity is climbed."""

    def __init__(self, sets: _Sets, probing: Probing) -> None:
        k = sets.curve.linear.size
        size = sets.budget.size
        self._sets = sets
        if k > 1:
            self._steps = probing.zooms + 2 if probing.zooms else 0
            self._u = directions(k, max(probing.directions // 4, 2) * k**2)
        else:  # the set is a stretch of a line, and the probes are its ends
            self._steps = 0
            self._u = np.array([[-1.0, 1.0]])[:k]
        per_direction = sets.take(np.tile(np.arange(size), self._u.shape[1]))
        self._probes, _ = per_direction.surface(np.repeat(self._u, size, axis=1))
        # Each set twice: for its least value, then for its greatest.
        self._both = sets.take(np.tile(np.arange(size), 2))
        self._sign = np.repeat([-1.0, 1.0], size)

    def extremes(self, quantity: Target | int) -> Floats:
        """[−least or greatest, data set], of a target or of the parameter with this index."""
        tried = _value(self._sets.curve, quantity, self._probes).reshape(self._u.shape[1], -1)
        scores = self._sign * np.hstack([tried, tried])
        climbed = self._climb(quantity, self._u[:, scores.argmax(axis=0)])
        found = np.fmax(scores.max(axis=0), climbed).reshape(2, -1)
        if isinstance(quantity, Target) and quantity.is_dose and not quantity.over_placebo:
            low, high = self.extremes(replace(quantity, kind="mean", amount=quantity.low))
            at_placebo = (-low <= quantity.amount) & (quantity.amount <= high)  # then the least dose is 0
            found[0] = np.where(at_placebo, 0.0, found[0])
        return floats(found)

    def _climb(self, quantity: Target | int, u: Floats) -> Floats:
        """The greatest signed value met while turning each direction u towards its extreme."""
        curve = self._sets.curve
        sign = self._sign
        trial = u
        turn = np.zeros_like(u)
        rate = np.ones(sign.size)
        top = np.full(sign.size, -np.inf)
        for _ in range(self._steps):
            theta, normal = self._both.surface(trial)
            score = sign * _value(curve, quantity, theta)
            gradient = _gradient(curve, quantity, theta)[curve.linear]
            uphill = _unit(sign * np.einsum("jb,jkb->kb", gradient, self._both.axes))
            gap = uphill - normal
            better = score >= top
            # The secant of the gap along the last turn says how far the next should go.
            secant = rate * (turn * turn).sum(axis=0) / ((turn - gap) * turn).sum(axis=0)
            fastest = np.where(better, 4, 0.5) * rate
            without_secant = np.where(better, 1, 0.5) * rate
            rate = np.where(secant > 0, np.minimum(secant, fastest), without_secant)
            u = np.where(better, trial, u)
            turn = np.where(better, gap, turn)
            top = np.fmax(score, top)
            turning = np.abs(turn * rate).max(axis=0) > 1e-5
            if not turning[top < np.inf].any():
                break
            trial = _unit(u + rate * turn)
        return top


def _value(curve: Curve, quantity: Target | int, theta: Floats) -> Floats:
    """∞ for a dose that the curve never gets to."""
    found = quantity.value(curve, theta) if isinstance(quantity, Target) else theta[quantity]
    return np.where(np.isnan(found), np.inf, found)


def _gradient(curve: Curve, quantity: Target | int, theta: Floats) -> Floats:
    """Where a dose is out of reach, it falls as the top dose's response nears what is wanted."""
    if not isinstance(quantity, Target):
        return np.eye(curve.size)[:, [quantity]] + np.zeros(theta.shape[1])
    found = quantity.gradient(curve, theta)
    if quantity.is_dose and np.isnan(found).any():
        at_top = replace(quantity, kind="effect" if quantity.over_placebo else "mean", amount=quantity.top)
        away = np.sign(at_top.value(curve, theta) - quantity.amount) * at_top.gradient(curve, theta)
        found = np.where(np.isnan(found), away, found)
    return found


def _unit(vectors: Floats) -> Floats:
    return floats(np.nan_to_num(vectors / np.linalg.norm(vectors, axis=0)))


@kernel
def _to_surface(
    n: Floats,
    share: Floats,
    logits: Floats,
    moves: Floats,
    budget: Floats,
    u: Floats,
    work: Floats,
    radius: Floats,
    normal: Floats,
) -> None:
    """Newton's method along each ray, on which the deviance is convex."""
    step = work[0]
    pull = work[1]
    for start in range(0, radius.size, WIDTH):
        cutoff = 0.5 * read(budget, start)
        for arm in range(len(logits)):
            along = spread(0.0)
            for k in range(len(u)):
                along += read(u[k], start) * read(moves[k, arm], start)
            store(step[arm], along)
            loss, _residual, _variance = at_logit(read(logits[arm], start), read(share[arm], start))
            cutoff += read(n[arm], start) * loss
        r = spread(1.0)
        for _ in range(60):
            excess = -cutoff
            slope = spread(0.0)
            for arm in range(len(logits)):
                logit = read(logits[arm], start) + r * load(step[arm])
                loss, residual, _variance = at_logit(logit, read(share[arm], start))
                store(pull[arm], -read(n[arm], start) * residual)
                excess += read(n[arm], start) * loss
                slope += load(pull[arm]) * load(step[arm])
            newton = where(slope > 0.0, r - excess / slope, 4.0 * r)
            following = least(newton, least(4.0 * r, _FURTHEST))
            following = where(read(budget, start) > 1e-7, following, 1.0)
            moved = abs(following - r)
            r = following
            if not anywhere(moved > 1e-5 * r):
                break
        write(radius, start, r)
        for k in range(len(u)):
            total = spread(0.0)
            for arm in range(len(logits)):
                total += load(pull[arm]) * read(moves[k, arm], start)
            write(normal[k], start, total)
