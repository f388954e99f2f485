"""Serving the page's files, under a policy that allows nothing from elsewhere."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FILES = {file.name: file for file in Path(__file__).with_name("static").iterdir() if file.suffix in _MEDIA_TYPES}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src blob: data:; connect-src 'self'; "
    "frame-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'"
)
# A report carries its own styles, so it is shown in a frame that may have those and nothing else.
_FRAME_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; form-action 'none'; base-uri 'none'; frame-ancestors 'self'"
)


@router.get("/app")
def page() -> Response:
    return page_file("index.html")


@router.get("/app/")
def to_page() -> Response:
    """The page's addresses are relative, so it has only the one."""
    return RedirectResponse("../app")


@router.get("/app/{name}")
def page_file(name: str) -> Response:
    if name not in _FILES:
        raise HTTPException(404)
    headers = {
        "Content-Security-Policy": _FRAME_POLICY if name == "frame.html" else _POLICY,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-cache",
    }
    return Response(_FILES[name].read_bytes(), headers=headers, media_type=_MEDIA_TYPES[_FILES[name].suffix])
