"""The form in which a request is compared with the one that first came with its `Idempotency-Key`."""

from typing import Any

from service.schemas.simulation import SimulationRequest

# Release d80d8d9 stored the digest of a request without its defaults. These are those defaults, by their place, with
# `*` for any entry of a list. They describe what is stored: never change them, even when a default moves or is added.
_LEFT_OUT: dict[str, object] = {
    "/model": {},
    "/model/name": "emax",
    "/model/bounds": {},
    "/model/fixed": {},
    "/candidates/*/bounds": {},
    "/candidates/*/fixed": {},
    "/candidates/*/guess": {},
    "/candidates/*/weight": 1.0,
    "/test/alpha": 0.025,
    "/plan/rule": "local",
    "/plan/guess": {},
    "/plan/prior": {},
    "/plan/criterion": {"kind": "D"},
    "/plan/include_stage1": False,
    "/plan/shares": [],
    "/plan/shares/*/min": 0.0,
    "/plan/shares/*/max": 1.0,
    "/scenarios": [],
    "/scenarios/*/guess": {},
    "/scenarios/*/curve/name": "emax",
    "/scenarios/*/curve/bounds": {},
    "/scenarios/*/curve/fixed": {},
    "/grid/guess": [{}],
    "/grid/n1": [],
    "/grid/keep_total": True,
    "/grid/curve/name": "emax",
    "/grid/curve/bounds": {},
    "/grid/curve/fixed": {},
    "/replicates": 10_000,
    "/intervals": [],
    "/mixture_draws": 400,
    "/targets": [],
    "/level": 0.95,
    "/sigma_known": False,
    "/conduct/weeks_to_response": 0.0,
    "/conduct/pause": False,
    "/conduct/dropout": 0.0,
    "/conduct/drift": 0.0,
}


def fingerprint(request: SimulationRequest) -> object:
    """The request as JSON values. They depend on what was sent alone, and never on today's defaults."""
    sent = request.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return _trimmed(sent, place="")


def _trimmed(value: Any, place: str) -> Any:
    if isinstance(value, list):
        return [_trimmed(entry, f"{place}/*") for entry in value]
    if not isinstance(value, dict):
        return value
    kept = {}
    for name, field in value.items():
        inner = f"{place}/{name}"
        trimmed = _trimmed(field, inner)
        if inner not in _LEFT_OUT or trimmed != _LEFT_OUT[inner]:
            kept[name] = trimmed
    return kept
