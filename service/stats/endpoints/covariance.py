"""Arm means whose errors are not independent with variance σ²/n, and the adjustment that made them so."""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, floats, pick

INDEPENDENT = np.empty((0, 0, 1))
MOST_ERROR_RATIO = 10**6  # of two arms' standard errors. Fits lose digits from about 10**9


@dataclass(frozen=True)
class Covariance:
    """Of the means, over σ². `whitening`·(√weight·means) has independent errors of variance σ²."""

    weight: Floats  # [arm, data set]: one over each mean's variance; 0 for an empty arm
    whitening: Floats  # [arm, arm, data set], lower triangular; `INDEPENDENT` where it would be the identity
    df: Floats  # [data set]: on which it was estimated, where σ is taken as 1
    arm_df: Floats | None = None  # [arm, data set]: where each arm's variance is its own estimate

    @classmethod
    def of(cls, matrices: Floats, df: Floats, present: Flags | bool = True) -> "Covariance":
        """`matrices` are [data set, arm, arm]. `present` says which arms [arm, data set] have a mean."""
        variances = np.einsum("baa->ba", matrices)
        weight = floats(np.where(present, 1 / variances.T, 0.0))
        sd = np.sqrt(variances)
        correlation = matrices / sd[:, :, None] / sd[:, None, :]
        if np.abs(correlation - np.eye(len(weight))).max() < 1e-14:
            return cls(weight, INDEPENDENT, df)
        whitening = np.tril(np.linalg.inv(np.linalg.cholesky(correlation)))
        return cls(weight, floats(whitening.transpose(1, 2, 0)), df)

    def take(self, which: Integers | slice) -> "Covariance":
        return Covariance(
            weight=pick(self.weight, which),
            whitening=pick(self.whitening, which),
            df=pick(self.df, which),
            arm_df=None if self.arm_df is None else pick(self.arm_df, which),
        )


@dataclass(frozen=True)
class Adjustment:
    """The covariates' coefficients beside a free mean at each dose, and how they follow those means."""

    names: tuple[str, ...]
    coefficients: Floats  # [covariate, data set]
    slopes: Floats  # [covariate, arm, data set]: each coefficient's change as a mean is moved
    variance: Floats  # [covariate, data set], over σ², were the means known

    def take(self, which: Integers | slice) -> "Adjustment":
        return Adjustment(
            names=self.names,
            coefficients=pick(self.coefficients, which),
            slopes=pick(self.slopes, which),
            variance=pick(self.variance, which),
        )
