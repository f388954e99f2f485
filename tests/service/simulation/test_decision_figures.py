"""The figures of docs/decision.md, on fewer trials."""

import numpy as np
import pytest

from service.validation.known import REFERENCE_SCENARIOS
from tests.support import decisions as studies

pytestmark = pytest.mark.usefixtures("kernels")

ALPHA = 0.025


def exceeds(higher, lower):
    """By three Monte Carlo errors, as if the figures were independent."""
    return higher["value"] - lower["value"] > 3 * np.hypot(higher["se"], lower["se"])


def test_arms_left_out_of_published_trials_are_predicted_as_by_an_independent_calculation():
    """The reference folder's README gives 3.33."""
    errors = [studies.left_out_errors(trial, studies.by_bayesian_curve) for trial in studies.published_trials()]
    squares = np.concatenate(errors) ** 2
    assert squares.size == 271
    assert squares.mean() == pytest.approx(3.33, abs=0.03)


def test_credible_limits_cover_the_effects_of_drugs_after_adapting():
    """By theory they cover 0.95 under the prior, from which `drugs` depart in δ alone."""
    request = studies.DOSE_CHOICE_TRIAL | {"targets": studies.effects_at([4, 64])}
    (found,) = studies.results(request, 2000, "decision")
    assert [each["value"] for each in studies.credible_coverages(found)] == pytest.approx([0.95, 0.95], abs=0.02)


def test_credible_limits_cover_at_least_86_percent_under_each_of_the_six_truths():
    """That is the least that the design accepts, for truths that the prior finds unusual."""
    request = studies.SIX_TRUTHS | {"bayes": {}, "targets": studies.effects_at([1, 2, 4, 6, 8])}
    coverages = [each for found in studies.results(request, 500) for each in studies.credible_coverages(found)]
    assert len(coverages) == 30
    assert all(each["value"] + 2 * each["se"] >= 0.86 for each in coverages)
    assert np.mean([each["value"] for each in coverages]) == pytest.approx(0.95, abs=0.02)


def test_simulated_limits_cover_a_steep_truths_low_dose_as_often_as_a_real_trials_do():
    """An independent posterior, on 24,000 random shapes, covered 0.878 ± 0.006. Too coarse a lattice covers 0.84."""
    steep = {"scenarios": [REFERENCE_SCENARIOS["Sigmoid Emax"]], "targets": studies.effects_at([2])}
    (found,) = studies.results(studies.SIX_TRUTHS | {"bayes": {}} | steep, 6000)
    assert studies.credible_coverages(found)[0]["value"] == pytest.approx(0.878, abs=0.02)


def test_with_three_doses_the_credible_limits_cover_a_target_dose_that_the_bootstrap_misses():
    """The design asks for 0.90, and its prototype found 0.75 for the bootstrap."""
    (bayesian,) = studies.results(studies.THREE_DOSES | {"bayes": {}}, 600)
    (averaged,) = studies.results(studies.THREE_DOSES | {"candidates": "standard", "intervals": ["bootstrap"]}, 200)
    assert studies.credible_coverages(bayesian)[0]["value"] >= 0.9
    assert averaged["targets"][0]["coverage"]["bootstrap"]["value"] == pytest.approx(0.75, abs=0.1)


def test_reaches_is_calibrated_when_the_drugs_come_from_the_prior():
    """By Bayes' theorem every gap is 0, however stage 2 was allocated."""
    prior = {"mean": 0.6, "sd": 0.3}
    gaps = studies.calibration_gaps(*studies.reaches_and_truths(12_000, prior=prior, drawn_from=prior))
    assert [gap["value"] for gap in gaps] == pytest.approx([0] * 10, abs=0.03)


def test_a_prior_that_is_too_hopeful_overstates_reaches():
    found = studies.reaches_and_truths(3000, prior={"mean": 0.6, "sd": 0.3}, drawn_from={"mean": 0.2, "sd": 0.3})
    even_odds = studies.calibration_gaps(*found)[5]
    assert even_odds["value"] < -3 * even_odds["se"]


@pytest.mark.parametrize("drift", [0.0, 1.0])
def test_false_claims_reach_the_level_and_no_more_in_the_worst_case(drift):
    """The active doses are sure to be shown, and stage 2 chases the luckier inactive one. By theory the error is then
    that of the inactive doses' intersection, which is α (Posch and others 2005)."""
    found = studies.false_claims(40_000, means=[0, 0, 0, 2, 2], chasing=2, drift=drift)
    assert found["value"] == pytest.approx(ALPHA, abs=3 * found["se"])


def test_binary_false_claims_stay_near_the_level_in_the_worst_case():
    """The arcsine scale is only nearly normal, so the design allows up to 0.03."""
    found = studies.false_claims(30_000, means=[0.3, 0.3, 0.3, 0.9, 0.9], chasing=2, binary=True, drift=1.0)
    assert found["value"] == pytest.approx(ALPHA, abs=0.005)


def test_false_claims_hold_the_level_under_the_select_rule():
    found = studies.false_claims(8000, means=[0, 0, 0, 0.3, 0.3])
    assert 0 < found["value"] < ALPHA


def test_history_that_is_right_sharpens_the_effects():
    """Every effect shares placebo's error, and the prior is worth as many patients as that arm has."""
    drugs = studies.DOSE_CHOICE_TRIAL["scenarios"]
    (alone,) = studies.results(studies.borrowing_trial(scenarios=drugs), 2000)
    (borrowing,) = studies.results(studies.borrowing_trial(history=studies.HISTORY, scenarios=drugs), 2000)
    assert exceeds(alone["bayes"]["curve_error"], borrowing["bayes"]["curve_error"])


def test_a_placebo_that_has_moved_makes_false_verdicts_and_a_test_holds_them_to_its_level():
    """The test borrows nothing, and a `go` needs it to reject."""
    scenarios = [studies.moved_placebo(move, effect=0) for move in (0, 2)]
    borrowing = studies.borrowing_trial(history=studies.HISTORY, scenarios=scenarios)
    as_history, moved = (found["decision"]["go"] for found in studies.results(borrowing, 4000))
    _, tested = studies.results(borrowing | {"test": {"direction": "increasing"}}, 4000)
    assert exceeds(moved, as_history)
    assert 0 < tested["decision"]["go"]["value"] <= tested["reject"]["value"]
    assert tested["reject"]["value"] == pytest.approx(ALPHA, abs=3 * tested["reject"]["se"])
