"""A request's requirements, checked against its scenarios and designs."""

from collections.abc import Sequence

from service.errors import InvalidInputError
from service.requests.designs import DesignedStudy
from service.requests.scenarios import Case
from service.schemas.simulation import ComparedFigure, Requirement, SimulationRequest


def scenarios_of(requirement: Requirement, labels: Sequence[str | None]) -> list[int]:
    """The indices of those that it is for."""
    return [index for index, label in enumerate(labels) if requirement.scenario in (index, label)]


def check_requirements(request: SimulationRequest, designs: Sequence[DesignedStudy]) -> None:
    if request.requirements and not designs:
        raise InvalidInputError(
            "/requirements", 'These judge `designs`. List some, or give "designs": [{}] for the request\'s own.'
        )
    for index, requirement in enumerate(request.requirements or ()):
        pointer = f"/requirements/{index}"
        labels = [case.label for case in designs[0].study.cases]
        scenarios = scenarios_of(requirement, labels)
        if not scenarios:
            named = ", ".join(f'"{label}"' for label in list(dict.fromkeys(filter(None, labels)))[:12])
            choices = f"one of the labels {named}, or " if named else ""
            raise InvalidInputError(
                f"{pointer}/scenario", f"There is no such scenario. Give {choices}an index from 0 to {len(labels) - 1}."
            )
        for design in designs:
            study = design.study
            if lacking := _lacking(requirement.figure, study.request, study.cases[scenarios[0]]):
                raise InvalidInputError(
                    f"{pointer}/figure",
                    f"`{requirement.figure}` needs {lacking}, and designs[{design.listed}] has none. Add it, or remove "
                    "this requirement.",
                )


def _lacking(figure: ComparedFigure, request: SimulationRequest, case: Case) -> str | None:
    """The setting without which a design has no such figure."""
    match figure:
        case "patients":
            return None
        case "reject":
            return None if request.test else "a `test`"
        case "weeks":
            return None if case.conduct and case.conduct.patients_per_week else "`conduct.patients_per_week`"
        case "phase3_power":
            return None if request.decision and request.decision.phase3 else "`decision.phase3`"
    return None if request.decision else "a `decision`"
