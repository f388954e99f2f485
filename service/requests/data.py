"""Whether a request's patients and doses are few enough, and enough for a curve."""

import numpy as np

from service.errors import InvalidInputError, LimitExceededError
from service.schemas.inputs import Allocation
from service.schemas.numbers import MOST_DISTINCT_DOSES, MOST_PATIENTS, SMALLEST
from service.stats.arrays import Floats, floats
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.endpoints.covariance import MOST_ERROR_RATIO
from service.stats.fitting.estimate import identifies


def read_allocation(given: list[Allocation], pointer: str) -> Arms | None:
    check_patients(sum(arm.n for arm in given), pointer)
    return unobserved(floats([arm.dose for arm in given]), floats([arm.n for arm in given])) if given else None


def check_patients(count: int, pointer: str) -> None:
    if count > MOST_PATIENTS:
        raise LimitExceededError(pointer, f"The limit is {MOST_PATIENTS:,} patients. Send fewer.")


def check_distinct_doses(arms: Arms, pointer: str) -> None:
    if len(arms.dose) > MOST_DISTINCT_DOSES:
        raise LimitExceededError(
            pointer,
            f"The limit is {MOST_DISTINCT_DOSES:,} distinct doses. Round the doses, so that some coincide.",
        )


def check_fittable(curve: Curve, dose: Floats, pointer: str, what: str) -> None:
    title = curve.family.title
    if len(dose) < curve.size:
        doses = "1 distinct dose" if len(dose) == 1 else f"{len(dose)} distinct doses"
        raise InvalidInputError(
            pointer,
            f"{title} has {curve.size} parameters, but {what} has only {doses}. Give at least {curve.size}, hold a "
            "parameter with `model.fixed`, or use a simpler curve.",
        )
    if not identifies(curve, dose):
        raise InvalidInputError(
            pointer,
            f"The doses of {what} cannot tell the {curve.size} parameters of {title} apart: some are too close "
            "together, or say nothing about the curve. Add a dose.",
        )


def check_errors_alike(doses: Floats, variances: Floats, pointer: str, cure: str) -> None:
    """Of the arms' means. Beside a vast weight, rounding loses the others."""
    least = variances.argmin()
    most = variances.argmax()
    if variances[most] > MOST_ERROR_RATIO**2 * variances[least]:
        raise InvalidInputError(
            pointer,
            f"The standard error at dose {doses[most]:g} is over {MOST_ERROR_RATIO:,} times that at dose "
            f"{doses[least]:g}, and one fit cannot weigh both. {cure}",
        )


def check_units(doses: Floats, responses: Floats, pointer: str) -> None:
    for what, largest in (("dose", doses.max()), ("response", np.abs(responses).max())):
        if 0 < largest < SMALLEST:
            raise InvalidInputError(pointer, f"Every {what} is smaller than {SMALLEST:g}. Use a smaller unit.")
