"""Random numbers by address, and the variates made from them. The expected values are SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from service.stats import quantiles
from service.stats.random_numbers import Block, RandomNumbers, Use

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]
UNIFORM = np.random.default_rng(0).random(2000)


def uniform(replicates=range(50_000), seed=1, scenario=0, block=Block.PILOT, use=Use.RESPONSE, arm=0):
    return RandomNumbers(seed=seed, scenario=scenario, replicates=replicates).uniform(block, use, arm)


def test_a_replicate_has_the_same_number_in_any_batch():
    pieces = [uniform(range(start, stop)) for start, stop in [(0, 1), (1, 7), (7, 8), (8, 1001)]]
    assert np.concatenate(pieces).tolist() == uniform(range(1001)).tolist()


def test_the_stream_is_numpys_philox_at_the_address():
    raw = np.random.Philox(key=[7, 3], counter=[0, 5, Use.DROPOUT, Block.PENDING]).random_raw(9)
    found = uniform(range(9), seed=7, scenario=3, block=Block.PENDING, use=Use.DROPOUT, arm=5)
    assert found == pytest.approx(raw / 2.0**64, abs=2.0**-52)


@pytest.mark.parametrize(
    "other", [{"seed": 2}, {"scenario": 1}, {"block": Block.ALLOCATED}, {"use": Use.SPREAD}, {"arm": 1}]
)
def test_each_part_of_the_address_gives_independent_numbers(other):
    assert abs(np.corrcoef(uniform(), uniform(**other))[0, 1]) < 4 / 50_000**0.5


@pytest.mark.parametrize("n", [0, 1, 7, 150, 200_000])
@pytest.mark.parametrize("chance", [0, 1e-9, 0.05, 0.5, 0.83, 1])
def test_binomial_quantiles(n, chance):
    found = quantiles.binomial(UNIFORM[None], np.array([[float(n)]]), np.array([[float(chance)]]))[0]
    assert found.tolist() == stats.binom.ppf(UNIFORM, n, chance).tolist()


@pytest.mark.parametrize(
    ("marked", "others", "drawn"), [(14, 70, 8), (5, 0, 3), (0, 9, 4), (30, 10, 35), (900, 900, 700)]
)
def test_hypergeometric_quantiles(marked, others, drawn):
    found = quantiles.hypergeometric(UNIFORM[:200], *np.array([[marked], [others], [drawn]], dtype=float))
    assert found.tolist() == stats.hypergeom.ppf(UNIFORM[:200], marked + others, marked, drawn).tolist()


@pytest.mark.parametrize("df", [1, 2, 3, 13, 246])
def test_chi_square_variates_have_their_distribution(df):
    normal = stats.norm.ppf(uniform(range(200_000)))
    found = quantiles.chi_square(normal, uniform(range(200_000), arm=1), np.array([float(df)]))
    assert stats.kstest(found, stats.chi2(df).cdf).pvalue > 1e-3


def test_no_degrees_of_freedom_give_no_spread():
    assert not quantiles.chi_square(stats.norm.ppf(UNIFORM), UNIFORM[::-1], np.zeros(1)).any()
