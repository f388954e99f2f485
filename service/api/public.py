"""The paths that need no key. Every other path does, including any that is added later."""

PROBES = frozenset({"/health", "/ready"})
DOCS_ASSETS = "/static-offline-docs"

_DOCS = frozenset({"/", "/docs", "/docs/", "/openapi.json", "/app"})


def is_public(path: str) -> bool:
    return path in PROBES or path in _DOCS or path.startswith((f"{DOCS_ASSETS}/", "/app/"))
