"""Does adapting pay? A study is accepted and cut into chunks, which workers compute and fold in order."""

import math
import secrets
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from service.requests.designs import read_designs
from service.requests.feasibility import Work, check_comparison, check_study
from service.requests.requirements import check_requirements
from service.requests.study import read_study
from service.responses import parts
from service.responses.recommendation import design_summary, recommended
from service.responses.simulation import compared_result, scenario_result
from service.schemas.outputs import ResultWarning
from service.schemas.simulation import ScenarioResult, SimulationRequest, SimulationResult
from service.stats.intervals.bootstrap import Bootstrap
from service.stats.intervals.mixture import Mixture
from service.stats.simulation.record import record
from service.stats.simulation.scales import Scales
from service.stats.simulation.tally import Tally
from service.stats.simulation.trials import batches
from service.warnings.simulation import about_comparison, about_designs_in, about_scenario, about_study

_CHUNK_SECONDS = 0.15  # in the slowest scenario
_LONGEST_CHUNK_SECONDS = 5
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
    request = request.model_copy(update={"seed": seed})
    designs = read_designs(request)
    check_requirements(request, designs)
    study = designs[0].study if designs else read_study(request)
    work = check_comparison(designs) if designs else check_study(study)
    spec = Spec(request=request, chunk_replicates=_chunk_replicates(work, is_comparison=bool(designs)))
    return AcceptedStudy(
        spec=spec.model_dump_json().encode(),
        seed=seed,
        chunks=len(study.cases) * spec.chunks_per_scenario,
        trials=len(study.cases) * request.replicates * max(len(designs), 1),
    )


def _chunk_replicates(work: Work, *, is_comparison: bool) -> int:
    """Each design pays for a batch however small it is, so a comparison's chunk holds a whole one if time allows."""
    whole_batch = min(work.batch_size, int(_LONGEST_CHUNK_SECONDS / work.slowest)) if is_comparison else 1
    return max(int(_CHUNK_SECONDS / work.slowest), whole_batch, 1)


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
        self._designs = read_designs(self._spec.request)
        self._studies = [each.study for each in self._designs] or [read_study(self._spec.request)]
        self._seed = self._spec.request.seed or 0
        self._prepared: dict[int, list[Scales]] = {}  # the latest scenario alone, by study

    def trials(self, index: int) -> int:
        return len(self._chunk(index).replicates) * len(self._studies)

    @np.errstate(all="ignore")
    def compute(self, index: int) -> bytes:
        """A replicate is the same trial whichever chunk holds it, and whoever runs that, when."""
        chunk = self._chunk(index)
        by_study = self._scales(chunk.scenario)
        prefixes = [each.prefix for each in self._designs] or [""]
        size = min(scales.experiment.batch_size for scales in by_study)
        tally = Tally()
        for numbers in batches(self._seed, chunk.scenario, chunk.replicates, size):
            baseline = None
            for scales, prefix in zip(by_study, prefixes, strict=True):
                trials = scales.experiment.run(numbers, scales.experiment.fast_precision)
                baseline = record(tally, scales, trials, prefix=prefix, baseline=baseline)
                del trials  # so that the next ones reuse their memory, which is still in the processor's cache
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
        request = self._spec.request
        study = self._studies[0]
        finished = [_Piece.model_validate_json(piece) for piece in pieces]
        if len(finished) != len(study.cases):
            raise LookupError(_LOST)
        scenarios = [piece.result for piece in finished]
        designs = [design_summary(each, scenarios, request.requirements or ()) for each in self._designs]
        model = study.curves.model
        draws = {each.name: each.draws for each in study.methods}
        general = about_comparison(self._designs, scenarios) if designs else about_study(study)
        result = SimulationResult(
            model=parts.model(model) if model else None,
            candidates=list(map(parts.candidate, study.candidates.candidates)) if study.candidates.averaged else None,
            parameters=list(model.parameters) if model else [],
            replicates=request.replicates,
            mixture_draws=draws.get(Mixture.name),
            bootstrap_draws=draws.get(Bootstrap.name),
            seed=self._seed,
            scenarios=scenarios,
            designs=designs or None,
            recommended=recommended(designs),
            request=request.model_dump(mode="json", exclude_none=True),
            warnings=[*general, *(warning for piece in finished for warning in piece.warnings)],
            provenance=parts.provenance(request, self._seed),
        )
        return result.model_dump_json().encode()

    def _chunk(self, index: int) -> _Chunk:
        scenario, place = divmod(index, self._spec.chunks_per_scenario)
        size = self._spec.chunk_replicates
        return _Chunk(scenario, range(self._spec.request.replicates)[place * size : (place + 1) * size])

    def _scales(self, scenario: int) -> list[Scales]:
        if scenario not in self._prepared:
            self._prepared = {scenario: [Scales(each.experiment(each.cases[scenario])) for each in self._studies]}
        return self._prepared[scenario]

    def _piece(self, scenario: int, tally: Tally) -> _Piece:
        by_study = self._scales(scenario)
        if self._designs:
            result = compared_result(self._designs, scenario, by_study, tally)
            experiments = [scales.experiment for scales in by_study]
            return _Piece(result=result, warnings=list(about_designs_in(scenario, self._designs, experiments, result)))
        (study,) = self._studies
        (scales,) = by_study
        result = scenario_result(study, study.cases[scenario], scales, tally)
        return _Piece(result=result, warnings=list(about_scenario(scenario, scales.experiment, result)))


def simulate_here(request: SimulationRequest) -> bytes:
    """Take a worker's steps in this process, with no queue."""
    study = accept(request)
    simulation = Simulation(study.spec)
    tallies = [simulation.compute(index) for index in range(study.chunks)]
    _, pieces = simulation.fold(None, 0, tallies)
    return simulation.finish(pieces)
