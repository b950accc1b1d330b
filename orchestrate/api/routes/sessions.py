"""Sign a browser in and out."""

from aws_lambda_powertools.event_handler import Response
from pydantic import Field

from orchestrate.api import cookies
from orchestrate.api.callers import Anyone, Caller, KeyHolder, TokenKind, User
from orchestrate.api.routing import Body, Routes
from orchestrate.engine.workspace import browser_sessions
from orchestrate.errors import Forbidden
from orchestrate.model.access import AccessKey, KeyView, Role
from orchestrate.model.records import Record

routes = Routes("sessions")

_JSON = "application/json"


class Session(Record):
    """Both are null for a browser that is not signed in."""

    key: KeyView | None
    csrf_token: str | None = Field(description=f"To send with the cookie: {cookies.CSRF_HEADER}.")


class Link(Body):
    token: str = Field(max_length=200)


@routes.add("GET", "/session", TokenKind.ANYONE)
def get_session(caller: Anyone) -> Session:
    """Say whose cookie and CSRF token came with this request."""
    session = cookies.session_token(caller.request)
    return _session_reply(session, browser_sessions.key_of_session(caller.services, session))


@routes.add("POST", "/session", Role.VIEWER, refusals=[403], media_type=_JSON)
def sign_in(user: User) -> Response[str]:
    """Exchange a key for a cookie."""
    key = _bearer_key(user)
    return _with_cookie(user, browser_sessions.open_session(user.services, key), key)


@routes.add("DELETE", "/session", Role.VIEWER, media_type=_JSON)
def sign_out(user: User) -> Response[str]:
    """End this browser's session. Its key stays."""
    browser_sessions.close_session(user.services, user.token)
    return _with_cookie(user, "", None)


@routes.add("POST", "/sign-in-links", Role.VIEWER, status=201, refusals=[403])
def create_sign_in_link(user: User) -> Link:
    """Make a token that signs one browser in as this key, at /#/link/TOKEN, within 15 minutes."""
    return Link(token=browser_sessions.issue_link(user.services, _bearer_key(user)))


@routes.add("PUT", "/session", TokenKind.ANYONE, refusals=[403, 422], media_type=_JSON)
def sign_in_by_link(caller: Anyone, body: Link) -> Response[str]:
    """Exchange a link's token for a cookie.

    No form can PUT, and no other origin is allowed to, so none can sign a browser in as its own.
    """
    return _with_cookie(caller, *browser_sessions.redeem_link(caller.services, body.token))


def _bearer_key(user: KeyHolder) -> AccessKey:
    """Return the caller's key, refusing a cookie: a session that renews itself never expires."""
    if user.token == cookies.session_token(user.request):
        raise Forbidden("A cookie cannot sign another browser in. Send the key itself.")
    return user.key


def _session_reply(session: str, key: AccessKey | None) -> Session:
    if key is None:
        return Session(key=None, csrf_token=None)
    view = KeyView.model_validate(key, from_attributes=True)
    return Session(key=view, csrf_token=cookies.csrf_token_of(session))


def _with_cookie(caller: Caller, session: str, key: AccessKey | None) -> Response[str]:
    body = _session_reply(session, key).model_dump_json()
    return Response(200, _JSON, body, cookies.set_cookie_header(caller.request, session))
