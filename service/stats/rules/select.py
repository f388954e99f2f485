"""A rule for a committee that wants it in one sentence."""

import numpy as np

from service.stats.design.rounding import within_limits
from service.stats.design.space import Designs
from service.stats.precision import Precision
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule


class Select(Rule):
    name = "select"
    description = "gives equal arms to placebo and the doses that are most likely to be right"
    needs_curves = False
    needs_decision = True
    uses_keep = True

    def design(self, pilots: Evidence, precision: Precision) -> Designs:
        """The probability that no dose is right counts for the top one that is open. Of equals, the higher is kept."""
        findings = pilots.findings
        allowed = self.space.doses
        assert findings is not None
        assert allowed is not None
        limits = self.space.limits_by_dose()
        is_open = np.isin(allowed, findings.decision.doses) & (limits[1] > 0)
        chance = (allowed[:, None] == findings.decision.doses) @ np.nan_to_num(findings.is_right)
        chance[np.flatnonzero(is_open)[-1:]] += 1 - np.nan_to_num(findings.probability)
        score = np.where(is_open[:, None], np.round(chance, 9), -1.0)
        rank = np.argsort(np.argsort(score, axis=0, kind="stable"), axis=0)
        kept = ((rank >= allowed.size - self.keep) & is_open[:, None]) | (allowed == 0)[:, None]
        return Designs(allowed[:, None], within_limits(kept.astype(float), limits), limits)
