"""Data reduced to its sufficient statistics."""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, Integers, column, floats, pick, stacked
from service.stats.endpoints.covariance import INDEPENDENT, Adjustment, Covariance


@dataclass(frozen=True)
class Arms:
    """A batch of data sets. Arrays are [arm, data set], and an arm may be empty."""

    dose: Floats
    n: Floats
    mean: Floats
    within: Floats  # [data set]: the sum of squares within arms, as far as it is known
    observations: int  # the patients, less those whose spread within their arm is unknown
    spreads: Floats | None = None  # of real data: [sum of squares or degrees of freedom, arm of a stage]
    covariance: Covariance | None = None  # None where the means are independent, with variance σ²/n
    adjustment: Adjustment | None = None
    binomial: bool = False  # whether the means are shares of responders
    over_placebo: bool = False  # whether the means are differences from the first, which is 0 by definition
    counted: bool = True  # False where `n` is not known, and only says that no arm is empty

    @property
    def weight(self) -> Floats:
        return self.covariance.weight if self.covariance else self.n

    @property
    def mixing(self) -> Floats:
        return self.covariance.mixing if self.covariance else INDEPENDENT

    @property
    def estimated(self) -> slice:
        """The arms whose means are estimates: all but a placebo that is 0 by definition."""
        return slice(int(self.over_placebo), None)

    @property
    def free(self) -> int:
        """The observations, less those that the covariates use up."""
        return self.observations - (len(self.adjustment.names) if self.adjustment else 0)

    def whitened(self, values: Floats) -> Floats:
        """Values [..., arm, data set] on the scale where the means' errors are independent, with variance σ²."""
        scaled = np.sqrt(self.weight) * values
        return floats(self.mixing @ scaled if self.mixing.size else scaled)

    def on_means(self, coefficients: Floats) -> Floats:
        """Coefficients [..., arm, data set] of the whitened means, as those of the means."""
        return floats(np.sqrt(self.weight) * (self.mixing.T @ coefficients if self.mixing.size else coefficients))

    def centred(self, values: Floats) -> Floats:
        """Whitened, after the level line that fits them best is taken off."""
        pull = self.on_means(self.whitened(np.ones_like(self.weight))) if self.mixing.size else self.weight
        return self.whitened(values - (pull / pull.sum(axis=0) * values).sum(axis=-2, keepdims=True))

    @property
    def size(self) -> int:
        return int(self.mean.shape[1])

    @property
    def patients(self) -> int:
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

    def take(self, which: Integers | slice) -> "Arms":
        dose, n, mean, within = (pick(each, which) for each in (self.dose, self.n, self.mean, self.within))
        return Arms(dose, n, mean, within, self.observations, None, self.covariance, self.adjustment, self.binomial)


def summarise(dose: Floats, n: Floats, mean: Floats, within: Floats) -> Arms:
    """One data set from rows in any order, doses repeated or not. `within` is NaN where it is unknown."""
    known = ~np.isnan(within)
    within = np.where(known, within, 0.0)
    # Sorting on everything fixes the order of every sum, so the order of rows changes no digit.
    order = np.lexsort((within, n, mean, dose))
    dose, n, mean, within, known = dose[order] + 0.0, n[order], mean[order], within[order], known[order]
    doses, first, arm = np.unique(dose, return_index=True, return_inverse=True)
    sizes = np.add.reduceat(n, first)
    means = mean[first] + np.add.reduceat(n * (mean - mean[first][arm]), first) / sizes
    spread = within.sum() + np.sum(n * (mean - means[arm]) ** 2)
    observations = int(np.where(known, n, 1).sum())
    by_row = np.stack([within + n * (mean - means[arm]) ** 2, np.where(known, n, 1)])
    spreads = np.add.reduceat(by_row, first, axis=1) - [[0], [1]]
    return Arms(column(doses), column(sizes), column(means), floats([spread]), observations, spreads)


def unobserved(dose: Floats, n: Floats) -> Arms:
    """A design that has no responses yet."""
    used = n > 0
    return summarise(dose[used], n[used], np.zeros(used.sum()), np.zeros(used.sum()))


def pool(first: Arms, second: Arms) -> Arms:
    """Two stages of independent means as one. Arms that have one dose throughout the batch are merged."""
    common = {dose: arm for arm, dose in _constant_doses(first).items()}
    twins = {arm: common[dose] for arm, dose in _constant_doses(second).items() if dose in common}
    apart = [arm for arm in range(len(second.dose)) if arm not in twins]
    dose, n, mean = (
        stacked(a, b[apart]) for a, b in ((first.dose, second.dose), (first.n, second.n), (first.mean, second.mean))
    )
    within = first.within + second.within
    for arm, twin in twins.items():
        gap = second.mean[arm] - mean[twin]
        share = second.n[arm] / np.maximum(n[twin] + second.n[arm], 1)
        within = within + n[twin] * share * gap**2
        mean[twin] += share * gap
        n[twin] += second.n[arm]
    spreads = None if first.spreads is None or second.spreads is None else np.hstack([first.spreads, second.spreads])
    return Arms(dose, n, mean, within, first.observations + second.observations, spreads, binomial=first.binomial)


def _constant_doses(arms: Arms) -> dict[int, float]:
    constant = (arms.dose == arms.dose[:, :1]).all(axis=1)
    return {int(arm): float(arms.dose[arm, 0]) for arm in np.flatnonzero(constant)}
