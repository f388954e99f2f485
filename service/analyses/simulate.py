"""Does adapting pay? A study is accepted and cut into chunks, which workers compute and fold in order."""

import math
import secrets
from dataclasses import dataclass
from typing import NamedTuple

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

    @property
    def chunks_per_scenario(self) -> int:
        return math.ceil(self.request.replicates / self.chunk_replicates)


@dataclass(frozen=True, kw_only=True)
class AcceptedStudy:
    spec: bytes
    seed: int
    chunks: int
    trials: int


def accept(request: SimulationRequest) -> AcceptedStudy:
    seed = secrets.randbelow(2**31) if request.seed is None else request.seed
    study = read_study(request.model_copy(update={"seed": seed}))
    replicate_seconds = check_study(study)
    spec = Spec(request=study.request, chunk_replicates=max(1, int(_CHUNK_SECONDS / replicate_seconds)))
    return AcceptedStudy(
        spec=spec.model_dump_json().encode(),
        seed=seed,
        chunks=len(study.cases) * spec.chunks_per_scenario,
        trials=len(study.cases) * request.replicates,
    )


class _Piece(BaseModel):
    """A finished scenario."""

    result: ScenarioResult
    warnings: list[ResultWarning]


class _Chunk(NamedTuple):
    scenario: int
    replicates: range


class Simulation:
    """The steps that a worker takes on a study. Chunks run scenario by scenario."""

    def __init__(self, spec: bytes) -> None:
        self._spec = Spec.model_validate_json(spec)
        self._study = read_study(self._spec.request)
        self._seed = self._spec.request.seed or 0
        self._prepared: dict[int, Scales] = {}  # the latest scenario alone

    def trials(self, index: int) -> int:
        return len(self._chunk(index).replicates)

    @np.errstate(all="ignore")
    def compute(self, index: int) -> bytes:
        """A replicate is the same trial whichever chunk holds it, and whoever runs that, when."""
        chunk = self._chunk(index)
        scales = self._scales(chunk.scenario)
        experiment = scales.experiment
        tally = Tally()
        for numbers in experiment.batches(self._seed, chunk.scenario, chunk.replicates):
            record(tally, scales, experiment.run(numbers, experiment.fast_precision))
        return tally.to_bytes()

    @np.errstate(all="ignore")
    def fold(self, state: bytes | None, first: int, tallies: list[bytes]) -> tuple[bytes | None, list[bytes]]:
        """Add consecutive chunks to the running tally. Each scenario that they complete becomes a piece."""
        if not state and self._chunk(first).replicates.start:
            raise LookupError(_LOST)
        running = Tally.from_bytes(state) if state else None
        pieces = []
        for index, tally in enumerate(map(Tally.from_bytes, tallies), first):
            running = running.merge(tally) if running else tally
            chunk = self._chunk(index)
            if chunk.replicates.stop == self._spec.request.replicates:
                pieces.append(self._piece(chunk.scenario, running).model_dump_json().encode())
                running = None
        return running.to_bytes() if running else None, pieces

    @np.errstate(all="ignore")
    def finish(self, pieces: list[bytes]) -> bytes:
        study = self._study
        finished = [_Piece.model_validate_json(piece) for piece in pieces]
        if len(finished) != len(study.cases):
            raise LookupError(_LOST)
        model = None if study.candidates.averaged else study.curves.curves[0]
        draws = {each.name: each.draws for each in study.methods}
        result = SimulationResult(
            model=parts.model(model) if model else None,
            candidates=None if model else list(map(parts.candidate, study.candidates.candidates)),
            parameters=list(model.parameters) if model else [],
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

    def _chunk(self, index: int) -> _Chunk:
        scenario, place = divmod(index, self._spec.chunks_per_scenario)
        size = self._spec.chunk_replicates
        return _Chunk(scenario, range(self._spec.request.replicates)[place * size : (place + 1) * size])

    def _scales(self, scenario: int) -> Scales:
        if scenario not in self._prepared:
            self._prepared = {scenario: Scales(self._study.experiment(self._study.cases[scenario]))}
        return self._prepared[scenario]

    def _piece(self, scenario: int, tally: Tally) -> _Piece:
        scales = self._scales(scenario)
        experiment = scales.experiment
        result = scenario_result(self._study.request, self._study.cases[scenario], scales, tally)
        warnings = [*about_experiment(experiment, scenario), *about_scenario(experiment, scenario, result)]
        return _Piece(result=result, warnings=warnings)


def simulate_here(request: SimulationRequest) -> bytes:
    """Take a worker's steps in this process, with no queue."""
    study = accept(request)
    simulation = Simulation(study.spec)
    tallies = [simulation.compute(index) for index in range(study.chunks)]
    _, pieces = simulation.fold(None, 0, tallies)
    return simulation.finish(pieces)
