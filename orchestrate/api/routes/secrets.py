"""Store, list and delete secrets. No route gives a value back."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from orchestrate.api.callers import IdempotencyHeader, User
from orchestrate.api.paging import DEFAULT_LIMIT, Limit, cursor_like, page_of
from orchestrate.api.routing import Body, Routes
from orchestrate.engine.workspace import secrets
from orchestrate.model.access import Role
from orchestrate.model.fields import SECRET_NAME
from orchestrate.model.replies import Page
from orchestrate.model.secrets import SecretView

routes = Routes("secrets")

NameCursor = Annotated[str | None, cursor_like(SECRET_NAME)]


class SecretValue(Body):
    value: str = Field(repr=False, description="Up to 64 KiB.")


class NewSecret(SecretValue):
    id: str


@routes.add("POST", "/secrets", Role.OPERATOR, status=201, refusals=[409])
def create_secret(
    user: User, body: NewSecret, idempotency_key: IdempotencyHeader = None
) -> SecretView:
    """Store a secret."""
    # A digest of the whole body would let a reader of the table try guesses at the value.
    if idempotency := user.idempotency(idempotency_key):
        idempotency = replace(idempotency, fingerprint=body.id)
    return secrets.create_secret(
        user.services, user.key.workspace, body.id, body.value, idempotency
    )


@routes.add("GET", "/secrets", Role.VIEWER)
def list_secrets(
    user: User, cursor: NameCursor = None, limit: Limit = DEFAULT_LIMIT
) -> Page[SecretView]:
    """List the secrets, by name."""
    stored = secrets.list_secrets(user.services, user.key.workspace, after=cursor)
    return page_of(((secret.id, secret) for secret in stored), limit)


@routes.add("GET", "/secrets/<secret_id>", Role.VIEWER)
def get_secret(user: User, secret_id: str) -> SecretView:
    """Get a secret, without its value."""
    return secrets.view_secret(user.services, user.key.workspace, secret_id)


@routes.add("PUT", "/secrets/<secret_id>", Role.OPERATOR)
def update_secret(user: User, secret_id: str, body: SecretValue) -> SecretView:
    """Replace a secret's value."""
    return secrets.update_secret(user.services, user.key.workspace, secret_id, body.value)


@routes.add("DELETE", "/secrets/<secret_id>", Role.OPERATOR, status=204, refusals=[409])
def delete_secret(user: User, secret_id: str) -> None:
    """Delete a secret, unless a stored definition uses it."""
    secrets.delete_secret(user.services, user.key.workspace, secret_id)
