"""A finished tally's figures on what the trials did and concluded, under one rule."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from service.responses.tallied import Tallied, means, quantiles
from service.schemas import simulation as schemas
from service.schemas.simulation import NO_FIGURE, Figure, Figures
from service.stats.protocol import Protocol

# The outcomes of an interim or a fit, in a trial that has none.
_BY_DEFAULT = {"stopped": Figure(value=0.0, se=0.0), "pilot_at_bound": NO_FIGURE, "final_at_bound": NO_FIGURE}


@dataclass(frozen=True)
class OutcomeFigures(Tallied):
    def fields(self) -> dict[str, Any]:
        """Those of a `RuleResult`. An outcome that has a field of its name needs no mention here."""
        named = {name: each for name, each in self._outcomes.items() if name in schemas.RuleResult.model_fields}
        differences = self.means_under("differences")
        if not self.scales.experiment.conduct.patients_per_week:
            named.pop("weeks")
            differences.pop("weeks", None)
        return named | {
            "fell_back": self.count("fell_back"),
            "stopped_trials": self.count("stopped"),
            "decision": self._decision(),
            "claims": self._claims(),
            "bayes": self._bayes(),
            "differences": differences or None,
            "stage2_doses": self._doses(),
        }

    @cached_property
    def _outcomes(self) -> Figures:
        return _BY_DEFAULT | self.means_under("outcomes")

    @property
    def _protocol(self) -> Protocol:
        return self.scales.experiment.protocols[self.rule]

    def _decision(self) -> schemas.DecisionFigures | None:
        if (decision := self._protocol.decision) is None:
            return None
        outcomes = self._outcomes
        return schemas.DecisionFigures(
            go=outcomes["go"],
            consider=outcomes["consider"],
            stop=outcomes["stop"],
            right_dose=outcomes["right_dose"],
            within_one=outcomes["within_one"],
            chosen=[
                schemas.ChosenDose(dose=dose, **outcomes[f"chosen/{index}"].model_dump())
                for index, dose in enumerate([*decision.doses, None])
            ],
            phase3_power=outcomes.get("phase3_power"),
        )

    def _claims(self) -> schemas.ClaimFigures | None:
        if not self._protocol.claims:
            return None
        return schemas.ClaimFigures(any=self._outcomes["claims/any"], false=self._outcomes["claims/false"])

    def _bayes(self) -> schemas.BayesFigures | None:
        if self._protocol.bayes is None:
            return None
        return schemas.BayesFigures(
            curve_error=self._outcomes["bayes/curve_error"],
            targets=[
                schemas.PosteriorTargetFigures(
                    **target.model_dump(),
                    coverage=self._outcomes[f"bayes/{index}/coverage"],
                    bias=self._outcomes[f"bayes/{index}/bias"],
                    mse=self._outcomes[f"bayes/{index}/mse"],
                )
                for index, target in enumerate(self.request.targets)
            ],
        )

    def _doses(self) -> schemas.Stage2Doses:
        if not self.scales.experiment.n2:
            return schemas.Stage2Doses(shares=[], interior_share=NO_FIGURE, interior_quantiles={})
        *shares, interior = means(self.sums("doses"))
        return schemas.Stage2Doses(
            shares=[
                schemas.DoseShare(dose=dose, share=share)
                for dose, share in zip(self.scales.named_doses, shares, strict=True)
            ],
            interior_share=interior,
            interior_quantiles=quantiles(
                self.sketch("doses"), 0, self.request.replicates, lambda logs: self.scales.middle_dose * np.exp(logs)
            ),
        )
