"""Does adapting pay? A study is accepted and cut into chunks, which workers compute and fold in order."""

import secrets
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from service.requests.feasibility import check_study
from service.requests.study import read_study
from service.responses import parts
from service.responses.simulation import scenario_result
from service.schemas.outputs import ResultWarning
from service.schemas.simulation import ScenarioResult, SimulationRequest, SimulationResult
from service.stats.intervals.bootstrap import Bootstrap
from service.stats.intervals.mixture import Mixture
from service.stats.simulation.record import record
from service.stats.simulation.scales import Scales
from service.stats.simulation.tally import Tally
from service.warnings.simulation import about_experiment, about_scenario, about_study

_CHUNK_SECONDS = 0.15  # in the slowest scenario
_LOST = "Redis has lost part of the simulation. Submit it again, and have Redis set to `maxmemory-policy noeviction`."


class Spec(BaseModel):
    """What is stored of a job. Its chunks are counted at submission, so their size is stored too."""

    request: SimulationRequest
    chunk_replicates: int


@dataclass(frozen=True)
class AcceptedStudy:
    spec: bytes
    seed: int
    chunks: int
    trials: int


def accept(request: SimulationRequest) -> AcceptedStudy:
    seed = secrets.randbelow(2**31) if request.seed is None else request.seed
    study = read_study(request.model_copy(update={"seed": seed}))
    spec = Spec(request=study.request, chunk_replicates=max(1, int(_CHUNK_SECONDS / check_study(study))))
    return AcceptedStudy(
        spec=spec.model_dump_json().encode(),
        seed=seed,
        chunks=len(study.settings) * -(-request.replicates // spec.chunk_replicates),
        trials=len(study.settings) * request.replicates,
    )


class _Piece(BaseModel):
    """A finished scenario."""

    result: ScenarioResult
    warnings: list[ResultWarning]


class Simulation:
    """The steps that a worker takes on a study. Chunks run scenario by scenario."""

    def __init__(self, spec: bytes) -> None:
        stored = Spec.model_validate_json(spec)
        self._study, self._chunk_replicates = read_study(stored.request), stored.chunk_replicates
        self._chunks_per_scenario = -(-stored.request.replicates // stored.chunk_replicates)
        self._seed = self._study.request.seed or 0
        self._latest: tuple[int, Scales] | None = None

    def _prepared(self, index: int) -> Scales:
        if self._latest is None or self._latest[0] != index:
            self._latest = index, Scales(self._study.experiment(self._study.settings[index]))
        return self._latest[1]

    def trials(self, index: int) -> int:
        done = index % self._chunks_per_scenario * self._chunk_replicates
        return min(self._chunk_replicates, self._study.request.replicates - done)

    @np.errstate(all="ignore")
    def compute(self, index: int) -> bytes:
        """The random numbers depend on the seed, the scenario and the chunk alone, not on who runs it or when."""
        scenario, chunk = divmod(index, self._chunks_per_scenario)
        scales, tally = self._prepared(scenario), Tally()
        seeds = np.random.SeedSequence(self._seed, spawn_key=(scenario, chunk))
        for batch in scales.experiment.run(self.trials(index), seeds):
            record(tally, scales, batch)
        return tally.to_bytes()

    @np.errstate(all="ignore")
    def fold(self, state: bytes | None, first: int, tallies: list[bytes]) -> tuple[bytes | None, list[bytes]]:
        """Add consecutive chunks to the running tally. Each scenario that they complete becomes a piece."""
        if not state and first % self._chunks_per_scenario:
            raise LookupError(_LOST)
        running, pieces = Tally.from_bytes(state) if state else None, []
        for index, chunk in enumerate(map(Tally.from_bytes, tallies), first):
            running = running.merge(chunk) if running else chunk
            scenario, place = divmod(index, self._chunks_per_scenario)
            if place == self._chunks_per_scenario - 1:
                scales = self._prepared(scenario)
                result = scenario_result(self._study.request, self._study.settings[scenario], scales, running)
                warnings = [
                    *about_experiment(scales.experiment, scenario),
                    *about_scenario(scales.experiment, scenario, result),
                ]
                pieces.append(_Piece(result=result, warnings=warnings).model_dump_json().encode())
                running = None
        return running.to_bytes() if running else None, pieces

    @np.errstate(all="ignore")
    def finish(self, pieces: list[bytes]) -> bytes:
        study, finished = self._study, [_Piece.model_validate_json(piece) for piece in pieces]
        if len(finished) != len(study.settings):
            raise LookupError(_LOST)
        averaged, draws = study.listed.averaged, {each.name: each.draws for each in study.methods}
        result = SimulationResult(
            model=None if averaged else parts.model(study.estimands.curve),
            candidates=list(map(parts.candidate, study.listed.listed)) if averaged else None,
            parameters=list(study.estimands.parameters),
            replicates=study.request.replicates,
            mixture_draws=draws.get(Mixture.name),
            bootstrap_draws=draws.get(Bootstrap.name),
            seed=self._seed,
            scenarios=[piece.result for piece in finished],
            request=study.request.model_dump(mode="json", exclude_none=True),
            warnings=[*about_study(study), *(warning for piece in finished for warning in piece.warnings)],
            provenance=parts.provenance(study.request, self._seed),
        )
        return result.model_dump_json().encode()


def simulate_here(request: SimulationRequest) -> bytes:
    """Take a worker's steps in this process, with no queue."""
    study = accept(request)
    simulation = Simulation(study.spec)
    return simulation.finish(simulation.fold(None, 0, [simulation.compute(index) for index in range(study.chunks)])[1])
