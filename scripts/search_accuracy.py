"""How often a simulation's fit with two nonlinear parameters falls short of a far denser search."""

import itertools

import numpy as np

from service.stats.fitting.grid import COARSE, Effort, make_grid
from service.stats.fitting.search import fit
from service.stats.precision import fast
from tests.support.curves import random_sigmoids

DENSE = Effort(turn=(0.1, 0.1, 0.1), most_nodes=(64, 64, 64), starts=(16, 16, 16), slack=1.0)
DOSES = [0, 10, 25, 50, 100, 150], [0, 1, 2, 4, 6, 8], [0, 1, 3, 10, 30, 100], [0, 2, 4, 8]

np.seterr(all="ignore")
for seed, (name, doses) in enumerate(itertools.product(("sigmoid_emax", "logistic", "beta"), DOSES)):
    curve, arms = random_sigmoids(name, doses, 12_000, seed)
    hasty = fit(make_grid(curve, arms.dose, COARSE), arms, fast())
    short = hasty.lack_of_fit - fit(make_grid(curve, arms.dose, DENSE), arms, fast(0)).lack_of_fit
    print(
        f"{name} on {doses}: {(short > 1e-4).sum()} of {arms.size:,} are over 1e-4·σ² short, at most {short.max():.2g}"
    )
