"""The steps that a worker takes on a study. Chunks run scenario by scenario."""

import numpy as np
from pydantic import BaseModel

from service.analyses import present
from service.analyses.study import Spec, read_study
from service.schemas.outputs import Caution
from service.schemas.simulation import ScenarioResult, SimulationResult
from workers.simulation.cautions import about_scenario, about_truth
from workers.simulation.record import record
from workers.simulation.scales import Scales
from workers.simulation.summary import summarise_case
from workers.simulation.tally import Tally
from workers.simulation.trials import Experiment


class _Piece(BaseModel):
    """A finished scenario."""

    result: ScenarioResult
    warnings: list[Caution]


class Simulation:
    def __init__(self, spec: bytes) -> None:
        stored = Spec.model_validate_json(spec)
        self._study, self._chunk_replicates = read_study(stored.request), stored.chunk_replicates
        self._chunks_per_case = -(-stored.request.replicates // stored.chunk_replicates)
        self._seed = self._study.request.seed or 0
        self._latest: tuple[int, Experiment, Scales] | None = None

    def _prepared(self, index: int) -> tuple[Experiment, Scales]:
        if self._latest is None or self._latest[0] != index:
            case = self._study.case(self._study.settings[index])
            self._latest = index, Experiment(self._study, case), Scales(self._study.estimands, case)
        return self._latest[1:]

    def trials(self, index: int) -> int:
        done = index % self._chunks_per_case * self._chunk_replicates
        return min(self._chunk_replicates, self._study.request.replicates - done)

    @np.errstate(all="ignore")
    def compute(self, index: int) -> bytes:
        """The random numbers depend on the seed, the scenario and the chunk alone, not on who runs it or when."""
        case, chunk = divmod(index, self._chunks_per_case)
        (experiment, scales), tally = self._prepared(case), Tally()
        seeds = np.random.SeedSequence(self._seed, spawn_key=(case, chunk))
        for batch in experiment.run(self.trials(index), seeds):
            record(tally, scales, batch)
        return tally.to_bytes()

    @np.errstate(all="ignore")
    def fold(self, state: bytes | None, first: int, tallies: list[bytes]) -> tuple[bytes | None, list[bytes]]:
        """Add consecutive chunks to the running tally. Each scenario that they complete becomes a piece."""
        running, pieces = Tally.from_bytes(state) if state else None, []
        for index, chunk in enumerate(map(Tally.from_bytes, tallies), first):
            running = running.merge(chunk) if running else chunk
            case, place = divmod(index, self._chunks_per_case)
            if place == self._chunks_per_case - 1:
                experiment, scales = self._prepared(case)
                result = summarise_case(experiment, scales, case, running)
                warnings = [*about_truth(experiment, case), *about_scenario(case, result)]
                pieces.append(_Piece(result=result, warnings=warnings).model_dump_json().encode())
                running = None
        return running.to_bytes() if running else None, pieces

    def finish(self, pieces: list[bytes]) -> bytes:
        study, finished = self._study, [_Piece.model_validate_json(piece) for piece in pieces]
        result = SimulationResult(
            model=present.model(study.curve),
            parameters=list(study.curve.parameters),
            replicates=study.request.replicates,
            mixture_draws=study.request.mixture_draws if "mixture" in study.intervals else None,
            seed=self._seed,
            scenarios=[piece.result for piece in finished],
            request=study.request.model_dump(mode="json", exclude_none=True),
            warnings=[warning for piece in finished for warning in piece.warnings],
            provenance=present.provenance(study.request, self._seed),
        )
        return result.model_dump_json().encode()
