"""The test of an effect as the objects of a response."""

from typing import Any

import numpy as np

from service.responses import parts
from service.schemas import testing as schemas
from service.stats.testing.combination import Combination
from service.stats.testing.contrasts import Contrasts, ContrastTest


def planned_test(test: ContrastTest, found: Contrasts) -> schemas.PlannedTest:
    return schemas.PlannedTest(**_on_design(test, found), contrasts=_planned_contrasts(test, found))


def contrast_result(test: ContrastTest, found: Contrasts, stage1_weight: float | None = None) -> schemas.ContrastResult:
    figures = zip(_planned_contrasts(test, found), found.t[:, 0], found.adjusted_p, strict=True)
    return schemas.ContrastResult(
        **_on_design(test, found),
        p_value=found.p_value,
        reject=found.p_value <= test.alpha,
        contrasts=[
            schemas.Contrast(**each.model_dump(), t=parts.number(t), adjusted_p=parts.number(p))
            for each, t, p in figures
        ],
        stage1_weight=stage1_weight,
    )


def combination_result(test: ContrastTest, found: Combination) -> schemas.CombinationResult:
    return schemas.CombinationResult(
        **_echo(test),
        p_value=found.p_value,
        reject=found.p_value <= test.alpha,
        z=parts.number(found.z),
        stage1_weight=found.weight,
        stages=[contrast_result(test, stage) for stage in (found.first, found.second)],
        pooled=contrast_result(test, found.pooled),
    )


def _echo(test: ContrastTest) -> dict[str, Any]:
    return {"direction": "increasing" if test.direction > 0 else "decreasing", "alpha": test.alpha}


def _on_design(test: ContrastTest, found: Contrasts) -> dict[str, Any]:
    return _echo(test) | {
        "doses": found.doses[:, 0].tolist(),
        "df": parts.degrees(found.df[0]),
        "critical_value": found.distribution.critical_value(test.alpha) if found.design_suffices[0] else None,
    }


def _planned_contrasts(test: ContrastTest, found: Contrasts) -> list[schemas.PlannedContrast]:
    return [
        schemas.PlannedContrast(label=shape.label, coefficients=row.tolist() if np.isfinite(row).all() else None)
        for shape, row in zip(test.shapes, found.coefficients[:, :, 0], strict=True)
    ]
