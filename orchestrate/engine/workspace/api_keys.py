"""Issue, recognise, list and revoke API keys."""

import hashlib
import hmac
import re
import secrets
from collections.abc import Iterator

from orchestrate.engine.core.services import Services
from orchestrate.engine.workspace.deletion import open_workspace
from orchestrate.errors import NotFound, Refused, WrongState
from orchestrate.model.access import (
    KEY_NAME_CHARACTERS,
    WORKSPACE_NAME,
    AccessKey,
    IssuedKey,
    KeyView,
    Role,
)
from orchestrate.store.access import KeyStore
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.ids import new_id

_TOKEN = re.compile(rf"orc\.({WORKSPACE_NAME})\.([a-z0-9]{{1,64}})\.[0-9a-f]{{64}}")


@retry_on_conflict
def issue_key(
    services: Services,
    workspace: str,
    role: Role,
    *,
    name: str | None,
    owner: bool = False,
    idempotency: IdempotencyKey | None = None,
    issuer_token: str | None = None,
) -> IssuedKey:
    """Create a key, and return it with its token.

    The token is derived from a stored salt and `issuer_token`, which is never stored. So a replay
    by the same issuer gives the same token, and the table alone gives none.
    """
    store = _key_store(services, workspace)
    if name is not None and not (name.isprintable() and len(name) <= KEY_NAME_CHARACTERS):
        raise Refused(f"Name a key with up to {KEY_NAME_CHARACTERS} printable characters.")
    if owner and role != Role.ADMIN:
        raise Refused("An owner key is an admin key. Give it the role admin.")
    seed = issuer_token or secrets.token_hex(32)
    if idempotency and (earlier := idempotency.earlier(services.table)):
        if not (key := store.find(earlier.created)):
            raise WrongState("The key that this request made was deleted. Make a new request.")
        return IssuedKey(**dict(_view(key)), token=_token(workspace, key.id, key.salt, seed))
    opening = open_workspace(services, workspace)
    now = services.clock()
    key_id, salt = new_id(now), secrets.token_hex(32)
    token = _token(workspace, key_id, salt, seed)
    key = AccessKey(
        id=key_id,
        workspace=workspace,
        role=role,
        name=name,
        owner=owner,
        salt=salt,
        digest=_digest(token),
        created_at=now,
    )
    store.create(key, [*opening, *([idempotency.claim(key_id)] if idempotency else [])])
    return IssuedKey(**dict(_view(key)), token=token)


def key_of(services: Services, token: str) -> AccessKey | None:
    """Return the key that a token belongs to, or None if the token is wrong or was revoked."""
    parts = _TOKEN.fullmatch(token)
    key = KeyStore(services.table, parts[1]).find(parts[2]) if parts else None
    return key if key and hmac.compare_digest(key.digest, _digest(token)) else None


def list_keys(
    services: Services, workspace: str, *, before: str | None = None
) -> Iterator[KeyView]:
    return map(_view, _key_store(services, workspace).newest_first(before=before))


def view_key(services: Services, workspace: str, key_id: str) -> KeyView:
    return _view(_existing(services, workspace, key_id))


@retry_on_conflict
def delete_key(services: Services, workspace: str, key_id: str) -> None:
    key = _existing(services, workspace, key_id)
    # The workspace is recorded as in use, so that it does not pass for deleted without its keys.
    _key_store(services, workspace).delete(key, open_workspace(services, workspace))


def _key_store(services: Services, workspace: str) -> KeyStore:
    if not re.fullmatch(WORKSPACE_NAME, workspace):
        raise Refused(
            f"{workspace[:80]!r} cannot name a workspace. Use up to 63 lower-case letters, digits, "
            "'_' and '-', starting with a letter or a digit."
        )
    return KeyStore(services.table, workspace)


def _existing(services: Services, workspace: str, key_id: str) -> AccessKey:
    if not (key := _key_store(services, workspace).find(key_id)):
        raise NotFound(
            f"The workspace {workspace} has no key {key_id[:40]!r}. "
            "`orchestrate key list` shows them."
        )
    return key


def _view(key: AccessKey) -> KeyView:
    return KeyView.model_validate(key, from_attributes=True)


def _token(workspace: str, key_id: str, salt: str, seed: str) -> str:
    return f"orc.{workspace}.{key_id}.{hmac.digest(seed.encode(), salt.encode(), 'sha256').hex()}"


def _digest(token: str) -> str:
    """Hash a token. A fast hash is enough, since a token has 256 random bits."""
    return hashlib.sha256(token.encode()).hexdigest()
