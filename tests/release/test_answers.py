"""Every release's recorded requests still get its answers. New fields and warnings may join them.

The expected values are those of the released program, written by `scripts/record_release.py`.
"""

from functools import cache, partial

import pytest

from tests.release.comparison import is_by_chance, pointer
from tests.release.corrections import CORRECTIONS, Difference, stale, unexplained
from tests.release.records import read_records
from tests.release.replay import replay

RECORDS = read_records()


@pytest.fixture(scope="module")
def differences(stack):
    @cache
    def differences(release, name):
        return [Difference(release, name, each) for each in RECORDS[release, name].changes(partial(replay, stack))]

    return differences


@pytest.mark.parametrize(("release", "name"), RECORDS, ids=[": ".join(key) for key in RECORDS])
def test_a_released_request_keeps_its_answer(differences, release, name):
    found = unexplained(differences(release, name), CORRECTIONS.answer)
    assert not found, "\n".join(found)


def test_every_correction_is_still_needed(differences):
    concerned = [key for key in RECORDS if any(each.concerns(*key) for each in CORRECTIONS.answer)]
    found = [each for key in concerned for each in differences(*key)]
    assert stale(found, CORRECTIONS.answer) == []


def test_only_figures_from_random_numbers_have_a_spread():
    places = {place for exchange in RECORDS.values() for place in exchange.spread}
    assert [pointer(place) for place in places if not is_by_chance(place)] == []


def test_a_simulator_whose_sd_is_a_tenth_too_large_is_noticed_in_its_power(stack):
    """By the normal approximation the power falls from 0.905 to 0.84, and its Monte Carlo error is 0.005."""

    def send(request):
        (scenario,) = request["json"]["scenarios"]
        wrong = request["json"] | {"scenarios": [scenario | {"sigma": 1.1 * scenario["sigma"]}]}
        return replay(stack, request | {"json": wrong})

    found = RECORDS["d80d8d9", "simulate emax with a wait"].changes(send)
    assert any("/rules/local/reject/value" in each for each in found)
