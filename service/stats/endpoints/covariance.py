"""Arm means whose errors are not independent with variance σ²/n, and the adjustment that made them so."""

import math
from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, column, diagonal_scale, floats

INDEPENDENT = np.empty((0, 0))


@dataclass(frozen=True)
class Covariance:
    """Of the means, over σ². `mixing`·(√weight·means) has independent errors of variance σ²."""

    weight: Floats  # [arm, 1]: one over each mean's variance
    mixing: Floats  # lower triangular; `INDEPENDENT` where it would be the identity
    df: float = math.inf  # on which it was estimated, where σ is taken as 1

    @classmethod
    def of(cls, matrix: Floats, df: float = math.inf) -> "Covariance":
        correlation = matrix / diagonal_scale(matrix)
        if np.abs(correlation - np.eye(len(matrix))).max() < 1e-14:
            return cls(column(1 / np.diag(matrix)), INDEPENDENT, df)
        return cls(column(1 / np.diag(matrix)), floats(np.tril(np.linalg.inv(np.linalg.cholesky(correlation)))), df)


@dataclass(frozen=True)
class Adjustment:
    """The covariates' coefficients beside a free mean at each dose, and how they follow those means."""

    names: tuple[str, ...]
    coefficients: Floats  # [covariate]
    slopes: Floats  # [covariate, arm]: each coefficient's change as a mean is moved
    variance: Floats  # [covariate], over σ², were the means known
