"""The decision, and each dose against placebo, as the objects of a response. Each function is for a batch of one."""

from typing import Literal

import numpy as np

from service.responses import parts
from service.schemas.decision import DecisionResult, DoseVerdict
from service.schemas.testing import Comparison
from service.stats.arrays import Flags
from service.stats.bayes.decision import Findings
from service.stats.endpoints.stages import Stages
from service.stats.protocol import Protocol
from service.stats.testing.claims import Claims
from service.stats.testing.differences import compare


def decision_result(
    protocol: Protocol, findings: Findings | None, stages: Stages, test_rejects: Flags | None
) -> DecisionResult | None:
    if findings is None:
        return None
    doses = findings.decision.doses
    power = protocol.phase3_power(findings, stages.pooled)
    return DecisionResult(
        verdict=_verdict(findings, test_rejects),
        probability=parts.probability(findings.probability[0]),
        probability_of_hoped=parts.probability(findings.probability_of_hoped[0]),
        dose=[*doses, None][findings.chosen[0]],
        doses=[
            DoseVerdict(
                dose=dose,
                reaches=parts.probability(findings.reaches[row, 0]),
                is_right=parts.probability(findings.is_right[row, 0]),
                phase3_power=None if power is None else parts.probability(power[row, 0]),
            )
            for row, dose in enumerate(doses)
        ],
    )


def _verdict(findings: Findings, test_rejects: Flags | None) -> Literal["go", "consider", "stop"]:
    if findings.says_stop[0]:
        return "stop"
    return "go" if findings.says_go(test_rejects)[0] else "consider"


def comparisons(protocol: Protocol, stages: Stages, claims: Claims | None, *, final: bool) -> list[Comparison] | None:
    """Nothing is claimed before the trial's end."""
    table = compare(stages, protocol.endpoint, protocol.level)
    if table is None:
        return None
    rows = []
    for values in np.transpose(table):
        figures = parts.by_name(table._fields, values)
        patients = figures.pop("n")
        row = Comparison(**figures, n=round(patients) if patients and stages.pooled.counted else None)
        if claims and row.dose:
            index = np.searchsorted(claims.doses, row.dose)
            row.adjusted_p = parts.probability(claims.adjusted_p[index, 0])
            row.claim = bool(claims.claimed[index, 0]) if final else None
        rows.append(row)
    return rows
