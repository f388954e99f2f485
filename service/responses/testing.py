"""The test of an effect as the objects of a response. Each function is for a batch of one."""

from typing import Any

import numpy as np

from service.responses import parts
from service.schemas import testing as schemas
from service.stats.precision import FULL
from service.stats.protocol import Final, Interim
from service.stats.testing.contrasts import Contrasts, ContrastTest


def planned_test(test: ContrastTest, contrasts: Contrasts) -> schemas.PlannedTest:
    return schemas.PlannedTest(**_on_design(test, contrasts), contrasts=_planned_contrasts(test, contrasts))


def contrast_result(
    test: ContrastTest, contrasts: Contrasts, *, stage1_weight: float | None = None
) -> schemas.ContrastResult:
    figures = zip(_planned_contrasts(test, contrasts), contrasts.t[:, 0], contrasts.adjusted_p[:, 0], strict=True)
    return schemas.ContrastResult(
        **_on_design(test, contrasts),
        p_value=contrasts.p_values[0],
        reject=bool(contrasts.rejects(test.alpha, FULL)[0]),
        contrasts=[
            schemas.Contrast(**each.model_dump(), t=parts.number(t), adjusted_p=parts.number(p))
            for each, t, p in figures
        ],
        stage1_weight=stage1_weight,
    )


def pilot_result(interim: Interim) -> schemas.ContrastResult | None:
    if (outlook := interim.outlook) is None:
        return None
    return contrast_result(outlook.test, outlook.first, stage1_weight=outlook.weight)


def outlook_result(interim: Interim) -> schemas.Outlook | None:
    outlook = interim.outlook
    if outlook is None and interim.plan.futility.probability is None:
        return None
    return schemas.Outlook(
        predictive_power=outlook.predictive_power[0] if outlook else None,
        conditional_power=outlook.conditional_power[0] if outlook else None,
        stop=bool(interim.stopped[0]),
        stage2_n=sum(block.patients for block in interim.stage2) if interim.plan.resize else None,
    )


def combination_result(final: Final) -> schemas.CombinationResult | None:
    test = final.protocol.test
    combination = final.combination
    if test is None or combination is None or final.pooled_test is None or final.reject is None:
        return None
    return schemas.CombinationResult(
        **_echo(test),
        p_value=combination.p_values[0],
        reject=bool(final.reject[0]),
        z=parts.number(combination.z[0]),
        stage1_weight=combination.weight,
        stages=[contrast_result(test, stage) for stage in (combination.first, combination.second)],
        pooled=contrast_result(test, final.pooled_test),
    )


def _echo(test: ContrastTest) -> dict[str, Any]:
    return {"direction": "increasing" if test.direction > 0 else "decreasing", "alpha": test.alpha}


def _on_design(test: ContrastTest, contrasts: Contrasts) -> dict[str, Any]:
    return _echo(test) | {
        "doses": contrasts.doses[:, 0].tolist(),
        "df": parts.degrees(contrasts.df[0]),
        "critical_value": contrasts.distribution().critical_value(test.alpha) if contrasts.design_suffices[0] else None,
    }


def _planned_contrasts(test: ContrastTest, contrasts: Contrasts) -> list[schemas.PlannedContrast]:
    return [
        schemas.PlannedContrast(label=shape.label, coefficients=row.tolist() if np.isfinite(row).all() else None)
        for shape, row in zip(test.shapes, contrasts.coefficients[:, :, 0], strict=True)
    ]
