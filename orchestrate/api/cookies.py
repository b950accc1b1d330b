"""A session's token, in two halves: a cookie that no script can read, and a header.

Only our own page can send the header, so no other site can act with the cookie. And a browser sends
its cookies to every port of a host, where another program would get no more than a half.
"""

import re

from aws_lambda_powertools.event_handler import Request

from orchestrate.engine.workspace.browser_sessions import SESSION_LIFETIME

CSRF_HEADER = "X-CSRF-Token"

_CSRF_DIGITS = 32


def session_token(request: Request) -> str:
    """Return the request's session token, or "" unless both of its halves came."""
    # API Gateway moves the header's parts to a list.
    pairs = request.resolved_event.get("cookies") or request.headers.get("cookie", "").split(";")
    parsed = (pair.strip().partition("=") for pair in pairs)
    cookie = next((value for name, _, value in parsed if name == _cookie_name(request)), "")
    csrf_token = request.headers.get(CSRF_HEADER.lower(), "")
    return cookie + csrf_token if cookie and len(csrf_token) == _CSRF_DIGITS else ""


def csrf_token_of(session: str) -> str:
    """Return the half of a session token that the page sends as a header."""
    return session[-_CSRF_DIGITS:]


def set_cookie_header(request: Request, session: str) -> dict[str, str]:
    """Return the header that sets a session's cookie, or clears it for an empty session.

    The cookie has no Path, so it holds for the API under any base path.
    """
    seconds = int(SESSION_LIFETIME.total_seconds()) if session else 0
    half = session[:-_CSRF_DIGITS]
    cookie = f"{_cookie_name(request)}={half}; Max-Age={seconds}; HttpOnly; SameSite=Strict"
    schemes = (request.headers.get(name, "") for name in ("x-forwarded-proto", "origin"))
    secure = any(value.startswith("https") for value in schemes)
    return {"Set-Cookie": cookie + ("; Secure" if secure else "")}


def _cookie_name(request: Request) -> str:
    """Name the cookie by port, or two servers on one host would sign each other out."""
    port = re.search(r":([0-9]{1,5})$", request.headers.get("host", ""))
    return f"orchestrate-{port[1]}" if port else "orchestrate"
