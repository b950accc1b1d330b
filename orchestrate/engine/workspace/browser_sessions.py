"""Sign a browser in, by an API key or a one-use link. A session ends when its key is deleted."""

import hashlib
import re
import secrets
from datetime import datetime, timedelta

from orchestrate.engine.core.services import Services
from orchestrate.engine.workspace.api_keys import issue_key, list_keys
from orchestrate.errors import Forbidden
from orchestrate.model.access import DEFAULT_WORKSPACE, WORKSPACE_NAME, AccessKey, Admission, Role
from orchestrate.store.access import KeyStore
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.sessions import AdmissionStore

SESSION_LIFETIME = timedelta(days=7)
_LIFETIMES = {"session": SESSION_LIFETIME, "link": timedelta(minutes=15)}
_TOKEN = re.compile(rf"(session|link)\.({WORKSPACE_NAME})\.([0-9]{{1,12}})\.[0-9a-f]{{64}}")
_LOCAL_KEY = "dashboard"


@retry_on_conflict
def open_session(services: Services, key: AccessKey) -> str:
    """Start a session for the key, and return its token."""
    return _issue(services, services.clock(), "session", key.workspace, key.id)


@retry_on_conflict
def issue_link(services: Services, key: AccessKey | None) -> str:
    """Return the token of a one-use sign-in link.

    With no key, the link is for the owner of the data folder, who gets a key on using it.
    """
    workspace, key_id = (key.workspace, key.id) if key else (DEFAULT_WORKSPACE, None)
    return _issue(services, services.clock(), "link", workspace, key_id)


@retry_on_conflict
def redeem_link(services: Services, token: str) -> tuple[str, AccessKey]:
    """Exchange a link for a session. Return the session's token and its key.

    The transaction that creates the session deletes the link, so only one caller succeeds.
    """
    now = services.clock()
    if link := _find_unexpired(services, now, "link", token):
        key_id = link.key or _local_key(services)
        if key := KeyStore(services.table, link.workspace).find(key_id):
            return _issue(services, now, "session", key.workspace, key.id, spending=link), key
    raise Forbidden("This link was used, or has expired. `orchestrate dashboard` prints another.")


def key_of_session(services: Services, token: str) -> AccessKey | None:
    session = _find_unexpired(services, services.clock(), "session", token)
    if not (session and session.key):
        return None
    return KeyStore(services.table, session.workspace).find(session.key)


@retry_on_conflict
def close_session(services: Services, token: str) -> None:
    if session := _find_unexpired(services, services.clock(), "session", token):
        AdmissionStore(services.table, session.workspace).delete(session)


def _issue(
    services: Services,
    now: datetime,
    kind: str,
    workspace: str,
    key_id: str | None,
    *,
    spending: Admission | None = None,
) -> str:
    expires = int((now + _LIFETIMES[kind]).timestamp())
    token = f"{kind}.{workspace}.{expires}.{secrets.token_hex(32)}"
    admission = Admission(workspace=workspace, key=key_id, expires=expires, digest=_digest(token))
    AdmissionStore(services.table, workspace).create(admission, now, spending=spending)
    return token


def _find_unexpired(services: Services, now: datetime, kind: str, token: str) -> Admission | None:
    parts = _TOKEN.fullmatch(token)
    if not parts or parts[1] != kind or int(parts[3]) < now.timestamp():
        return None
    return AdmissionStore(services.table, parts[2]).find(int(parts[3]), _digest(token))


def _local_key(services: Services) -> str:
    """Return the id of the local dashboard's operator key, creating the key if needed."""
    for key in list_keys(services, DEFAULT_WORKSPACE):
        if key.name == _LOCAL_KEY and key.role is Role.OPERATOR:
            return key.id
    return issue_key(services, DEFAULT_WORKSPACE, Role.OPERATOR, name=_LOCAL_KEY).id


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
