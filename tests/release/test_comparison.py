"""The comparison with a release notices what has changed, and nothing else."""

import numpy as np
import pytest

from tests.release.comparison import (
    RECORDED_SEEDS,
    REPLAYED_SEEDS,
    changes,
    figures_of,
    flattened,
    nested,
    spread_of,
)
from tests.release.corrections import Correction, Difference, stale, unexplained

FIGURES = 500
HEAVY_TAILS = {"heavy_tails": {"code": "heavy_tails"}}


def result(rule, warnings=None, sigma=1.0):
    body = {"warnings": warnings or {}, "scenarios": [{"sigma": sigma, "rules": {"local": rule}}]}
    return figures_of({}, {"GET /result": {"body": body}})


def compared(released, today):
    """Each argument makes one run's figures."""
    runs = [released() for _ in range(RECORDED_SEEDS)]
    spread = flattened(nested(spread_of(runs)))
    return changes(runs[0], spread, (today() for _ in range(REPLAYED_SEEDS)))


def drawn(draw):
    return lambda: result({"mse": {str(index): {"value": value} for index, value in enumerate(draw().tolist())}})


@pytest.mark.parametrize(
    "changed",
    [
        {"n": 9},
        {"n": 9, "x": [1.001]},
        {"n": 9, "x": [1.0, 1.0]},
        {"n": 9, "x": [None]},
        {"n": 9.0, "x": [1.0]},
        {"n": 10, "x": [1.0]},
    ],
)
def test_a_lost_or_changed_figure_is_noticed_and_a_new_one_is_not(changed):
    released = figures_of({}, {"n": 9, "x": [1.0]})
    assert changes(released, {}, [figures_of({}, changed)]) != []
    assert changes(released, {}, [figures_of({}, {"n": 9, "x": [1.00001], "new": 1})]) == []


def test_a_deterministic_part_of_a_simulation_gets_no_second_chance():
    (found,) = changes(result({}), {}, [result({}, sigma=1.001), result({})])
    assert found == "/GET /result/body/scenarios/0/sigma was 1.0, and is 1.001"


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: random.normal(size=FIGURES),
        lambda random: random.standard_cauchy(FIGURES) ** 2,
        lambda random: random.poisson(0.02, FIGURES),
        lambda random: np.where(random.random(FIGURES) < 0.1, None, random.random(FIGURES)),
    ],
    ids=["normal", "heavy tails", "rare events", "sometimes null"],
)
def test_other_random_numbers_change_nothing(draw):
    released = np.random.default_rng(1)
    today = np.random.Generator(np.random.Philox(2))
    assert compared(drawn(lambda: draw(released)), drawn(lambda: draw(today))) == []


@pytest.mark.parametrize(("shift", "noticed"), [(2, 0.006), (4, 0.673), (-5, 0.949), (6, 0.996)])
def test_a_shift_of_several_monte_carlo_errors_is_noticed(shift, noticed):
    """By theory the share is E[Φ(|shift| − M)¹⁰], where M is the greatest of 40 standard normal values."""
    random = np.random.default_rng(3)
    found = compared(drawn(lambda: random.normal(size=FIGURES)), drawn(lambda: random.normal(shift, size=FIGURES)))
    assert len(found) / FIGURES == pytest.approx(noticed, abs=4 * np.sqrt(noticed * (1 - noticed) / FIGURES))


def test_a_count_that_was_always_zero_may_be_one_now_and_then_but_not_always():
    counts = iter([1, 1, 0])
    assert compared(lambda: result({"failed": 0}), lambda: result({"failed": next(counts)})) == []
    assert len(compared(lambda: result({"failed": 0}), lambda: result({"failed": 1}))) == 1


def test_a_warning_may_be_absent_only_if_the_release_sometimes_went_without_it():
    sometimes = iter([HEAVY_TAILS, {}] * RECORDED_SEEDS)
    assert compared(lambda: result({}, next(sometimes)), lambda: result({})) == []
    assert compared(lambda: result({}, HEAVY_TAILS), lambda: result({})) != []


def test_a_correction_excuses_only_what_it_names():
    correction = Correction(release="a", requests=["final *"], places=["/body/*/gone"], reason="A test.")
    named = [Difference("a", "final emax", f"/body/warnings/{end}") for end in ("gone was 1", "gone/code was 1")]
    others = [
        Difference("b", "final emax", "/body/warnings/gone was 1"),
        Difference("a", "fit emax", "/body/warnings/gone was 2"),
        Difference("a", "final emax", "/body/warnings/gone_too was 3"),
    ]
    assert unexplained(named + others, [correction]) == [each.remark for each in others]


def test_each_pattern_that_excuses_nothing_is_stale():
    correction = Correction(requests=["fit", "final"], places=["/status", "/media"], reason="A test.")
    found = [Difference("a", "fit", "/status was 422, and is 200")]
    assert stale(found, [correction]) == ["final (A test.)", "/media (A test.)"]
