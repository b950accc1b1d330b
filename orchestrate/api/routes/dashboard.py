"""The dashboard's files. They hold no data, so anyone may have them."""

import hashlib
from functools import cache
from pathlib import Path

from aws_lambda_powertools.event_handler import Response

from orchestrate.api.callers import TokenKind
from orchestrate.api.routing import Routes
from orchestrate.errors import NotFound

routes = Routes("dashboard", prefix="")

_FOLDER = Path(__file__).parents[2] / "dashboard"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_SECURITY_HEADERS = {
    # With no trusted type allowed, the browser itself refuses to parse any text as markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
}


@routes.add("GET", "/", TokenKind.ANYONE, media_type="text/html")
def get_dashboard() -> Response[str]:
    """Get the dashboard's page."""
    page = (_FOLDER / "index.html").read_text("utf-8").replace("EDITION", _edition())
    return Response(200, "text/html; charset=utf-8", page, dict(_SECURITY_HEADERS))


@routes.add("GET", "/dashboard/<edition>/<file>", TokenKind.ANYONE, media_type="*/*")
def get_dashboard_file(edition: str, file: str) -> Response[str]:
    """Get a script, a style sheet or the icon. The edition is a digest of them all."""
    if file not in _files():
        raise NotFound("The dashboard has no such file. Reload the page.")
    caching = {"Cache-Control": "max-age=31536000, immutable"} if edition == _edition() else {}
    media_type = f"{_TYPES[Path(file).suffix]}; charset=utf-8"
    return Response(200, media_type, _files()[file], _SECURITY_HEADERS | caching)


@cache
def _files() -> dict[str, str]:
    files = (file for file in sorted(_FOLDER.iterdir()) if file.suffix in _TYPES)
    return {file.name: file.read_text("utf-8") for file in files}


@cache
def _edition() -> str:
    """Return a digest of the files. It is part of their URLs, so they can be cached for good."""
    return hashlib.sha256(repr(_files()).encode()).hexdigest()[:12]
