"""The binomial likelihood of one block's counts, for many shapes and values of its level and δ at once.

Levels and δ are [trial, group, shape], as in a mixture, and the shapes fill the lanes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats, widen
from service.stats.bayes.shapes import Shapes
from service.stats.compiled.blocks import read, write
from service.stats.compiled.elementary import exp, log
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, most, spread
from service.stats.endpoints.arms import Arms


class Sums(NamedTuple):
    """Over the arms: the information on the block's level and on δ, and the scores."""

    level: Floats
    crossed: Floats
    delta: Floats
    level_score: Floats
    delta_score: Floats


class Counts(NamedTuple):
    n: Floats  # [trial, arm]
    responders: Floats
    heights: Floats  # [trial or 1, arm, shape]: s at each dose

    @classmethod
    def of(cls, block: Arms, shapes: Shapes) -> "Counts":
        n = widen(block.n, block.size)
        return cls(
            n=np.array(n.T, order="C"), responders=floats((n * block.mean).T), heights=shapes.of_arms(block.dose)
        )

    @property
    def overall_log_odds(self) -> Floats:
        """[trial, 1, shape]"""
        log_odds = special.logit((self.responders.sum(axis=1) + 0.5) / (self.n.sum(axis=1) + 1))
        return floats(np.repeat(log_odds[:, None, None], self.heights.shape[2], axis=2))

    def log_likelihood(self, level: Floats, delta: Floats) -> Floats:
        total = np.empty(delta.shape)
        _log_likelihood(self, floats(level), floats(delta), total)
        return total

    def sums(self, level: Floats, delta: Floats) -> Sums:
        """For a single group."""
        sums = Sums(*np.empty((len(Sums._fields), *delta.shape)))
        _sums(self, floats(level), floats(delta), sums)
        return sums


@kernel
def _log_likelihood(counts: Counts, level: Floats, delta: Floats, total: Floats) -> None:
    for trial in range(len(total)):
        heights = counts.heights[min(trial, len(counts.heights) - 1)]
        for group in range(total.shape[1]):
            for start in range(0, total.shape[2], WIDTH):
                own = spread(0.0)
                for arm in range(len(heights)):
                    if counts.n[trial, arm] == 0:
                        continue
                    effect = read(delta[trial, group], start) * read(heights[arm], start)
                    log_odds = read(level[trial, group], start) + effect
                    log_normaliser = most(log_odds, 0.0) + log(1.0 + exp(-abs(log_odds)))
                    own += counts.responders[trial, arm] * log_odds - counts.n[trial, arm] * log_normaliser
                write(total[trial, group], start, own)


@kernel
def _sums(counts: Counts, level: Floats, delta: Floats, sums: Sums) -> None:
    for trial in range(len(delta)):
        heights = counts.heights[min(trial, len(counts.heights) - 1)]
        for start in range(0, delta.shape[2], WIDTH):
            on_level = crossed = on_delta = level_score = delta_score = spread(0.0)
            for arm in range(len(heights)):
                if counts.n[trial, arm] == 0:
                    continue
                height = read(heights[arm], start)
                rate = 1.0 / (1.0 + exp(-read(level[trial, 0], start) - read(delta[trial, 0], start) * height))
                expected = counts.n[trial, arm] * rate
                information = expected * (1.0 - rate)
                residual = counts.responders[trial, arm] - expected
                on_level += information
                crossed += information * height
                on_delta += information * height * height
                level_score += residual
                delta_score += residual * height
            write(sums.level[trial, 0], start, on_level)
            write(sums.crossed[trial, 0], start, crossed)
            write(sums.delta[trial, 0], start, on_delta)
            write(sums.level_score[trial, 0], start, level_score)
            write(sums.delta_score[trial, 0], start, delta_score)
