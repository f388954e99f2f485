"""Data reduced to its sufficient statistics."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, column, floats, joined, pick, stacked, widen
from service.stats.endpoints.covariance import INDEPENDENT, Adjustment, Covariance
from service.stats.endpoints.likelihood import GAUSSIAN, Likelihood


class Spreads(NamedTuple):
    """Each arm's own scatter, [arm, data set]. Pooled stages keep theirs apart, so these have more rows."""

    squares: Floats
    df: Floats


@dataclass(frozen=True)
class Arms:
    """A batch of data sets. Arrays are [arm, data set], and an arm may be empty."""

    dose: Floats
    n: Floats
    mean: Floats
    within: Floats  # [data set]: the sum of squares within arms, as far as it is known
    observations: int | Floats  # the patients, less those whose spread is unknown; [data set] where that differs
    _: KW_ONLY
    likelihood: Likelihood = GAUSSIAN
    spreads: Spreads | None = None
    covariance: Covariance | None = None  # None where the means are independent, with variance σ²/n
    adjustment: Adjustment | None = None
    over_placebo: bool = False  # whether the means are differences from the first, which is 0 by definition
    counted: bool = True  # False where `n` is not known, and only says that no arm is empty

    @classmethod
    def enrolled(cls, dose: Floats, n: Floats) -> "Arms":
        """Patients who have no responses yet."""
        return cls(dose, n, mean=np.zeros(n.shape), within=np.zeros(1), observations=count_of(n))

    @property
    def design(self) -> "Arms":
        """The doses and patients alone."""
        return Arms.enrolled(self.dose, self.n)

    @property
    def size(self) -> int:
        """The data sets of the batch."""
        return int(self.mean.shape[1])

    @property
    def patients(self) -> int:
        """Of the first data set. The others have as many, unless stage 2 was resized."""
        return int(self.n[:, 0].sum())

    @property
    def shared(self) -> bool:
        """Whether every data set has the same design."""
        return bool(self.dose.shape[1] == self.n.shape[1] == 1)

    @property
    def distinct_doses(self) -> Integers:
        """[data set]: how many have patients."""
        given = np.sort(np.where(self.n > 0, self.dose, -1.0), axis=0)
        return np.asarray((np.diff(given, axis=0, prepend=-1.0) > 0).sum(axis=0))

    @property
    def estimated(self) -> slice:
        """The arms whose means are estimates: all but a placebo that is 0 by definition."""
        return slice(int(self.over_placebo), None)

    @property
    def free(self) -> Floats:
        """[data set]: the observations, less those that the covariates use up."""
        return floats(self.observations - (len(self.adjustment.names) if self.adjustment else 0))

    @property
    def weight(self) -> Floats:
        return self.covariance.weight if self.covariance else self.n

    @property
    def whitening(self) -> Floats:
        return self.covariance.whitening if self.covariance else INDEPENDENT

    @property
    def correlated(self) -> bool:
        return self.whitening.size > 0

    @property
    def is_weighted_least_squares(self) -> bool:
        """Whether a fit minimises Σ weight·(mean − η)², for which there are short cuts."""
        return self.likelihood.is_least_squares and not self.correlated

    def whitened(self, values: Floats) -> Floats:
        """Values [..., arm, data set] on the scale where the means' errors are independent, with variance σ²."""
        return _times(self.whitening, np.sqrt(self.weight) * values)

    def on_means(self, coefficients: Floats) -> Floats:
        """Coefficients [..., arm, data set] of the whitened means, as those of the means."""
        return floats(np.sqrt(self.weight) * _times(self.whitening.transpose(1, 0, 2), coefficients))

    def with_correlation(self, errors: Floats) -> Floats:
        """Independent errors [arm, draw], given the correlation of the first data set's means."""
        return floats(np.linalg.solve(self.whitening[:, :, 0], errors)) if self.correlated else errors

    def centred(self, values: Floats) -> Floats:
        """The whitened residuals of values [..., arm, data set] about the intercept-only model."""
        pull = self.on_means(self.whitened(np.ones_like(self.weight))) if self.correlated else self.weight
        total = pull.sum(axis=0)
        intercept = (pull / np.where(total, total, 1.0) * values).sum(axis=-2, keepdims=True)
        return self.whitened(values - intercept)

    def take(self, which: Integers | slice) -> "Arms":
        """Some data sets of the batch."""
        return replace(
            self,
            dose=pick(self.dose, which),
            n=pick(self.n, which),
            mean=pick(self.mean, which),
            within=pick(self.within, which),
            observations=self.observations if isinstance(self.observations, int) else pick(self.observations, which),
            spreads=self.spreads and Spreads(pick(self.spreads.squares, which), pick(self.spreads.df, which)),
            covariance=self.covariance and self.covariance.take(which),
            adjustment=self.adjustment and self.adjustment.take(which),
        )


def count_of(n: Floats) -> int | Floats:
    """The sum of n [arm, data set], as one number where the data sets share it."""
    totals = floats(np.round(n.sum(axis=0)))
    return totals if np.ptp(totals) else int(totals[0])


def _times(matrices: Floats, values: Floats) -> Floats:
    """Matrices [arm, arm, data set] times values [..., arm, data set]. An empty matrix is the identity."""
    if not matrices.size:
        return floats(values)
    if matrices.shape[2] == 1:
        return floats(matrices[:, :, 0] @ values)
    return floats(np.einsum("ijb,...jb->...ib", matrices, widen(values, matrices.shape[2])))


def summarise(dose: Floats, n: Floats, mean: Floats, within: Floats) -> Arms:
    """One data set from rows in any order, doses repeated or not. `within` is NaN where it is unknown."""
    observed = np.where(np.isnan(within), 1, n)
    # Sorting on everything fixes the order of every sum, so the order of rows changes no digit.
    rows = np.stack([dose + 0.0, mean, n, np.nan_to_num(within), observed])
    dose, mean, n, within, observed = rows[:, np.lexsort(rows[::-1])]
    doses, first, arm = np.unique(dose, return_index=True, return_inverse=True)
    sizes = np.add.reduceat(n, first)
    means = mean[first] + np.add.reduceat(n * (mean - mean[first][arm]), first) / sizes
    squares = np.add.reduceat(within + n * (mean - means[arm]) ** 2, first)
    return Arms(
        dose=column(doses),
        n=column(sizes),
        mean=column(means),
        within=floats([squares.sum()]),
        observations=int(observed.sum()),
        spreads=Spreads(squares=column(squares), df=column(np.add.reduceat(observed, first) - 1)),
    )


def unobserved(dose: Floats, n: Floats) -> Arms:
    """One design that has no responses yet, from rows in any order. Empty arms are left out."""
    doses, arm = np.unique(dose[n > 0] + 0.0, return_inverse=True)
    return Arms.enrolled(column(doses), column(np.bincount(arm, n[n > 0])))


def pool(first: Arms, second: Arms) -> Arms:
    """Two blocks of independent means as one. In each data set, the patients on one dose become one arm."""
    dose = stacked(first.dose, second.dose)
    n = stacked(first.n, second.n)
    mean = stacked(first.mean, second.mean)
    within = first.within + second.within
    kept = list(range(len(first.dose)))
    for later in range(len(first.dose), len(dose)):
        same = first.dose == dose[later]  # [arm of the first block, data set]
        for earlier in np.flatnonzero(same.any(axis=1)):
            always = same[earlier].all()
            if not always:
                size = max(dose.shape[1], mean.shape[1])
                n = floats(widen(n, size))
                mean = floats(widen(mean, size))
            moved = n[later] if always else n[later] * same[earlier]
            share = moved / np.maximum(n[earlier] + moved, 1)
            gap = mean[later] - mean[earlier]
            within = within + n[earlier] * share * gap**2
            mean[earlier] += share * gap
            n[earlier] += moved
            n[later] -= moved
        if not same.any(axis=0).all():
            kept.append(later)
    return Arms(
        dose=dose[kept] if len(kept) > len(first.dose) else first.dose,
        n=n[kept],
        mean=mean[kept],
        within=within,
        observations=first.observations + second.observations,
        likelihood=first.likelihood,
        spreads=_both_spreads(first.spreads, second.spreads),
    )


def _both_spreads(first: Spreads | None, second: Spreads | None) -> Spreads | None:
    if first is None or second is None:
        return None
    return Spreads(squares=joined([first.squares, second.squares]), df=joined([first.df, second.df]))
