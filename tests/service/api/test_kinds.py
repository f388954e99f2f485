"""What changes the work changes the kind, and the data do not."""

import pytest

from service.api.kinds import kind_of
from service.schemas.analyses import FitRequest


def body(*, mean=1.0, doses=4, **changes):
    arms = [{"dose": dose, "n": 20, "mean": mean + dose, "sd": 1} for dose in range(doses)]
    return {"data": {"arms": arms}, "targets": [{"kind": "effect", "dose": 2}], **changes}


def kind(**changes):
    return kind_of(FitRequest.model_validate(body(**changes)))


@pytest.mark.parametrize(
    "changes",
    [
        {"endpoint": "binary"},
        {"targets": [{"kind": "ed", "fraction": 0.5}]},
        {"targets": [{"kind": "effect", "dose": 2}] * 20},
        {"model": {"name": "sigmoid_emax"}},
        {"candidates": "standard"},
        {"intervals": ["bootstrap"]},
        {"test": {"direction": "increasing"}},
        {"doses": 1000},
    ],
)
def test_what_changes_the_work_changes_the_kind(changes):
    assert kind(**changes) != kind()


@pytest.mark.parametrize("changes", [{"mean": 7.5}, {"doses": 5}, {"seed": 123456}, {"title": "Study 12"}])
def test_other_data_are_of_the_same_kind(changes):
    assert kind(**changes) == kind()


def test_a_field_that_is_added_later_counts():
    class Extended(FitRequest):
        draws_of_a_new_method: int | None = None

    kinds = {kind_of(Extended(**body(draws_of_a_new_method=draws))) for draws in (None, 100, 110, 100_000)}

    assert len(kinds) == 3
