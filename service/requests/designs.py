"""A request's designs, each read as a study of its own with one rule."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_patients
from service.requests.study import Study, read_study
from service.schemas.inputs import Model
from service.schemas.numbers import MOST_DESIGNS
from service.schemas.simulation import ComparedDesign, SimulationRequest
from service.stats.arrays import column
from service.stats.design.rounding import whole_patients
from service.stats.testing.combination import default_weight

_NOT_SETTINGS = {"label", "sizes", "pilot_shares"}
Body = dict[str, Any]  # a request as JSON


@dataclass(frozen=True, kw_only=True)
class Combination:
    """One of the request's designs, at one size and pilot share."""

    index: int
    listed: int  # the design's index in the request
    stated: ComparedDesign
    size: int | None
    pilot_share: float | None

    @property
    def label(self) -> str:
        return self.stated.label or f"Design {self.listed + 1}"

    @property
    def prefix(self) -> str:
        """Of its sums in a tally."""
        return f"{self.index}/"

    @contextmanager
    def as_stated(self) -> Iterator[None]:
        """An error in its study points at the design where that gave the field, and otherwise names the design."""
        try:
            yield
        except InvalidInputError as error:
            field = error.pointer.split("/")[1]
            is_own = getattr(self.stated, field, None) is not None
            pointer = f"/designs/{self.listed}{error.pointer}" if is_own else error.pointer
            size = f" at a size of {self.size:,}" if self.size else ""
            share = f" with a pilot share of {self.pilot_share:g}" if self.pilot_share else ""
            raise type(error)(pointer, f"In designs[{self.listed}]{size}{share}: {error.detail}") from None


@dataclass(frozen=True, kw_only=True)
class DesignedStudy(Combination):
    study: Study


def read_designs(request: SimulationRequest) -> list[DesignedStudy]:
    """Empty for a request that has none."""
    if not request.designs:
        return []
    _check_designs_alone(request)
    shared = request.model_dump(exclude_none=True, exclude={"designs", "requirements"})
    designs = []
    for each in _combinations(request.designs):
        body = _resized(_with_design(shared, each.stated), each)
        with each.as_stated():
            study = read_study(SimulationRequest.model_validate(_with_planned_weight(body)), with_benchmark=False)
        designs.append(DesignedStudy(**vars(each), study=study))
    widest = max((each.study.span for each in designs), key=lambda span: span.top)
    truth_span = widest._replace(low=min(each.study.span.low for each in designs))
    return [replace(each, study=replace(each.study, truth_span=truth_span)) for each in designs]


def _check_designs_alone(request: SimulationRequest) -> None:
    if request.rules is not None:
        raise InvalidInputError("/rules", "`designs` take the place of `rules`. Name each rule in a design's `plan`.")
    sized: list[tuple[str, object, tuple[str, ...]]] = [("/grid", request.grid, ("n", "n1"))]
    sized += [(f"/scenarios/{index}", each, ("n1", "n2")) for index, each in enumerate(request.scenarios)]
    for pointer, part, fields in sized:
        for field in fields:
            if getattr(part, field, None):
                raise InvalidInputError(
                    f"{pointer}/{field}", "With `designs`, sizes belong to them. Use their `sizes` and `pilot_shares`."
                )
    for index, design in enumerate(request.designs or ()):
        if design.model and design.candidates:
            raise InvalidInputError(f"/designs/{index}/model", "Give either `model` or `candidates`, and not both.")


def _combinations(designs: list[ComparedDesign]) -> list[Combination]:
    """By design, then pilot share, then size."""
    count = sum(len(each.sizes or [0]) * len(each.pilot_shares or [0]) for each in designs)
    if count > MOST_DESIGNS:
        raise LimitExceededError(
            "/designs",
            f"The limit is {MOST_DESIGNS} designs, and with their sizes and pilot shares these make {count:,}. Shorten "
            "those lists.",
        )
    combinations: list[Combination] = []
    for listed, design in enumerate(designs):
        for share, size in itertools.product(design.pilot_shares or (None,), design.sizes or (None,)):
            combinations.append(
                Combination(index=len(combinations), listed=listed, stated=design, size=size, pilot_share=share)
            )
    return combinations


def _with_design(shared: Body, design: ComparedDesign) -> Body:
    settings = design.model_dump(exclude_none=True, exclude=_NOT_SETTINGS)
    if not (design.model or design.candidates):
        return shared | settings
    # The truths stay those of the request's own curve, whichever this design fits.
    curve = {} if "candidates" in shared else {"curve": shared.get("model", Model().model_dump())}
    body = {name: value for name, value in shared.items() if name not in ("model", "candidates")}
    body["scenarios"] = [curve | each if "truth" in each else each for each in shared["scenarios"]]
    if "grid" in shared:
        body["grid"] = curve | shared["grid"]
    return body | settings


def _stage_sizes(body: Body) -> tuple[int, int]:
    pilot = body["stage1"]
    return pilot.get("n") or sum(arm["n"] for arm in pilot["arms"]), body.get("plan", {}).get("n", 0)


def _resized(body: Body, combination: Combination) -> Body:
    if not (combination.size or combination.pilot_share):
        return body
    usual_n1, usual_n2 = _stage_sizes(body)
    pointer = f"/designs/{combination.listed}/{'pilot_shares' if combination.pilot_share else 'sizes'}"
    if combination.pilot_share and not usual_n2:
        raise InvalidInputError(pointer, "This design has one stage. Remove this, or give its plan an `n`.")
    total = combination.size or usual_n1 + usual_n2
    check_patients(total, f"/designs/{combination.listed}/sizes")
    n1 = round(total * (combination.pilot_share or usual_n1 / (usual_n1 + usual_n2)))
    arms = body["stage1"].get("arms")
    if n1 < len(arms or [0]) or (usual_n2 and n1 >= total):
        raise InvalidInputError(
            pointer,
            f"Of {total:,} patients this gives stage 1 {n1:,}, and leaves {total - n1:,}. Each arm of stage 1 needs a "
            "patient, and so does any stage 2. Change it.",
        )
    if arms:
        patients = whole_patients(column([arm["n"] / usual_n1 for arm in arms]), n1)[:, 0]
        stage1 = {"arms": [arm | {"n": int(n)} for arm, n in zip(arms, patients, strict=True)]}
    else:
        stage1 = body["stage1"] | {"n": n1}
    if not usual_n2:
        return body | {"stage1": stage1}
    return body | {"stage1": stage1, "plan": _resized_plan(body["plan"], total - n1)}


def _resized_plan(plan: Body, n: int) -> Body:
    if "resize" not in plan:
        return plan | {"n": n}
    resize = plan["resize"]
    limits = {end: max(round(resize[end] * n / plan["n"]), 1) for end in ("min", "max") if end in resize}
    return plan | {"n": n, "resize": resize | limits}


def _with_planned_weight(body: Body) -> Body:
    """Stage 1's weight is by default its planned share of the patients, whatever the dropout."""
    n1, n2 = _stage_sizes(body)
    if "test" not in body or not n2:
        return body
    return body | {"test": {"stage1_weight": default_weight(n1, n2)} | body["test"]}
