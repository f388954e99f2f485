"""The decision's part of `midcourse validate`, which needs no reference files."""

import pytest

from service.validation.check import run
from service.validation.decision import CHECKS


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.title)
def test_the_check_passes(kernels, check):
    outcome = run(check)
    assert (outcome.error, outcome.misses) == (None, [])
