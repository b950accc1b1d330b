"""A session's token, in two halves: a cookie that no script can read, and a header.

Only our own page can send the header, so no other site can act with the cookie. And a browser sends
its cookies to every port of a host, where another program would get no more than a half.
"""

import re

from aws_lambda_powertools.event_handler import Request

from orchestrate.engine.workspace.browser_sessions import SESSION_LIFETIME

PROOF_HEADER = "X-CSRF-Token"

_PROOF_DIGITS = 32


def session_in(request: Request) -> str:
    """Empty unless both halves came."""
    # API Gateway moves the header's parts to a list.
    pairs = request.resolved_event.get("cookies") or request.headers.get("cookie", "").split(";")
    found = (pair.strip().partition("=") for pair in pairs)
    cookie = next((value for name, _, value in found if name == _name(request)), "")
    proof = request.headers.get(PROOF_HEADER.lower(), "")
    return cookie + proof if cookie and len(proof) == _PROOF_DIGITS else ""


def proof_of(session: str) -> str:
    return session[-_PROOF_DIGITS:]


def setting(request: Request, session: str) -> dict[str, str]:
    """An empty session clears it. With no Path it holds for the API, under any base path."""
    seconds = int(SESSION_LIFETIME.total_seconds()) if session else 0
    half = session[:-_PROOF_DIGITS]
    cookie = f"{_name(request)}={half}; Max-Age={seconds}; HttpOnly; SameSite=Strict"
    told = (request.headers.get(name, "") for name in ("x-forwarded-proto", "origin"))
    secure = any(value.startswith("https") for value in told)
    return {"Set-Cookie": cookie + ("; Secure" if secure else "")}


def _name(request: Request) -> str:
    """Browsers share cookies between ports, and two servers would sign each other out."""
    port = re.search(r":([0-9]{1,5})$", request.headers.get("host", ""))
    return f"orchestrate-{port[1]}" if port else "orchestrate"
