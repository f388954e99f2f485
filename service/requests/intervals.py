"""The interval methods of a request, and the draws of those that simulate, checked."""

import math
from collections.abc import Sequence

from service.errors import InvalidInputError, LimitExceededError
from service.schemas.analyses import DataRequest, FinalRequest
from service.schemas.numbers import FEWEST_DRAWS, MOST_DRAWS
from service.schemas.simulation import SimulationRequest
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.arms import Arms
from service.stats.intervals import METHODS, recommended
from service.stats.intervals.bootstrap import Bootstrap, bootstrap_seconds
from service.stats.intervals.method import Adaptation, Method
from service.stats.intervals.mixture import Mixture, draw_seconds
from service.stats.precision import fast
from service.stats.protocol import Protocol
from service.stats.stopping import foresee

# The mixture's default is the first of these that takes an estimated second at most.
_MIXTURE_DRAWS = (20_000, 10_000, 5_000, 2_000)
_BOOTSTRAP_DRAWS = 2_000
_NESTED_BOOTSTRAP_DRAWS = 400  # in each simulated trial
_LONGEST_SECONDS = 60


def read_methods(
    request: DataRequest,
    protocol: Protocol,
    arms: Arms,
    *,
    adaptation: Adaptation | None = None,
    mixture_draws: int | None = None,
) -> tuple[Method, ...]:
    """Those of an analysis of these arms: the usual ones, the recommended one, and any that were asked for."""
    if not protocol.curves:
        _check_none_asked(request.intervals)
        return ()
    asked = [*(request.intervals or ()), recommended(candidates=protocol.curves.averaged).name]
    for index, name in enumerate(asked):
        if METHODS[name].needs_adaptation and not isinstance(request, FinalRequest):
            raise InvalidInputError(f"/intervals/{index}", "This interval needs both stages. Ask `/final` for it.")
    kinds = [
        kind
        for kind in METHODS.values()
        if (kind.name in asked or not kind.on_request) and (adaptation or not kind.needs_adaptation)
    ]
    draws: dict[type[Method], int] = {}
    if adaptation:
        seconds = draw_seconds(adaptation)
        default = next((count for count in _MIXTURE_DRAWS if count * seconds <= 1), _MIXTURE_DRAWS[-1])
        draws[Mixture] = _checked(mixture_draws or default, "/draws", seconds)
    if Bootstrap in kinds:
        fitter = protocol.fitter(protocol.curves, arms.dose, fast())
        seconds = bootstrap_seconds(fitter, len(request.targets), len(arms.dose))
        draws[Bootstrap] = _bootstrap_draws(request.bootstrap_draws or _BOOTSTRAP_DRAWS, request.level, seconds)
    return tuple(kind(draws=draws.get(kind, 0)) for kind in kinds)


def read_simulated_methods(request: SimulationRequest, curves: CurveSet) -> tuple[Method, ...]:
    if not curves:
        _check_none_asked(request.intervals)
    kinds = [METHODS[name] for name in request.intervals]
    for index, kind in enumerate(kinds):
        if curves.averaged and not kind.serves_candidates:
            raise InvalidInputError(
                f"/intervals/{index}",
                f"The `{kind.name}` interval is for one `model`. With `candidates`, ask for "
                f"`{recommended(candidates=True).name}`.",
            )
    draws: dict[type[Method], int] = {Mixture: _checked(request.mixture_draws, "/mixture_draws")}
    if Bootstrap in kinds:
        draws[Bootstrap] = _bootstrap_draws(request.bootstrap_draws or _NESTED_BOOTSTRAP_DRAWS, request.level)
    return tuple(kind(draws=draws.get(kind, 0)) for kind in dict.fromkeys(kinds))


def _check_none_asked(methods: Sequence[str] | None) -> None:
    if methods:
        raise InvalidInputError(
            "/intervals",
            "These intervals are for curves that are fitted by likelihood, and the Bayesian curve has its own limits. "
            "Add a `model` or `candidates`, or remove this.",
        )


def _bootstrap_draws(draws: int, level: float, seconds_each: float = 0.0) -> int:
    fewest = math.ceil(2 / (1 - level) - 1 - 1e-6)
    if draws < fewest and fewest > FEWEST_DRAWS:
        raise InvalidInputError(
            "/bootstrap_draws",
            f"Even the extremes of {draws:,} draws span less than this `level`. It takes {fewest:,} or more, and ten "
            "times that to be steady. Give more draws, or a lower level.",
        )
    return _checked(draws, "/bootstrap_draws", seconds_each)


def _checked(draws: int, pointer: str, seconds_each: float = 0.0) -> int:
    """`seconds_each` is the estimated time of one draw, where that limits their number."""
    if draws < FEWEST_DRAWS:
        raise InvalidInputError(pointer, f"So few draws cannot show the tails. Give {FEWEST_DRAWS} or more.")
    if draws > MOST_DRAWS:
        raise LimitExceededError(pointer, f"The limit is {MOST_DRAWS:,} draws. Ask for fewer.")
    if seconds_each:
        most = int(float(f"{_LONGEST_SECONDS / seconds_each:.1g}"))  # to one digit
        if draws > most:
            raise LimitExceededError(
                pointer, f"With these curves, data and plan the limit is {most:,} draws. Ask for fewer."
            )
    foresee(draws * seconds_each)
    return draws
