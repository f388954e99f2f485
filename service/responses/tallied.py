"""One rule's part of a finished tally, and its sums as figures."""

from collections.abc import Callable
from dataclasses import dataclass

from service.responses import parts
from service.schemas.simulation import Figure, Figures, SimulationRequest
from service.stats.arrays import Floats
from service.stats.simulation import figures
from service.stats.simulation.scales import Scales
from service.stats.simulation.sketch import Sketch
from service.stats.simulation.sums import A
from service.stats.simulation.tally import Tally


@dataclass(frozen=True)
class Tallied:
    request: SimulationRequest
    scales: Scales
    tally: Tally
    rule: str
    prefix: str = ""  # of its design, where several are compared

    def sums(self, name: str) -> Floats:
        return self.tally.sums[f"{self.prefix}{self.rule}/{name}"]

    def sketch(self, name: str) -> Sketch:
        return self.tally.sketches[f"{self.prefix}{self.rule}/{name}"]

    def means_under(self, group: str) -> Figures:
        start = f"{self.prefix}{self.rule}/{group}/"
        tallied = {name: sums for name, sums in self.tally.sums.items() if name.startswith(start)}
        return {name.removeprefix(start): means(sums)[0] for name, sums in tallied.items()}

    def count(self, event: str) -> int:
        sums = self.tally.sums.get(f"{self.prefix}{self.rule}/outcomes/{event}")
        return 0 if sums is None else int(sums[0, A])

    @property
    def completed(self) -> int:
        return self.request.replicates - self.count("stopped")


def figure(found: figures.Figure) -> Figure:
    return Figure(value=parts.number(found.value), se=parts.number(found.se))


def means(sums: Floats) -> list[Figure]:
    return list(map(figure, figures.means(sums)))


def quantiles(sketch: Sketch, row: int, replicates: float, unscale: Callable[[Floats], Floats]) -> Figures:
    return {share: figure(each) for share, each in figures.quantiles(sketch, row, replicates, unscale).items()}
