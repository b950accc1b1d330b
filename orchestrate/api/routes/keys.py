"""Make, list and delete keys."""

from typing import Annotated

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import Field

from orchestrate.api.callers import IdempotencyHeader, KeyHolder, User
from orchestrate.api.paging import DEFAULT_LIMIT, IdCursor, Limit, page_of
from orchestrate.api.routing import Body, Routes
from orchestrate.engine.workspace import api_keys
from orchestrate.errors import Forbidden
from orchestrate.model.access import KEY_NAME_CHARACTERS, WORKSPACE_NAME, IssuedKey, KeyView, Role
from orchestrate.model.replies import Page

routes = Routes("keys")

_WORKSPACE_HELP = "The caller's own, unless an owner key names another."
Workspace = Annotated[str | None, Query(pattern=f"^{WORKSPACE_NAME}$", description=_WORKSPACE_HELP)]


class NewKey(Body):
    role: Role = Field(strict=False)  # strict mode would refuse the role's name as text
    name: str | None = Field(default=None, max_length=KEY_NAME_CHARACTERS)
    workspace: str | None = Field(
        default=None, pattern=f"^{WORKSPACE_NAME}$", description=_WORKSPACE_HELP
    )


@routes.add("GET", "/whoami", Role.VIEWER)
def whoami(user: User) -> KeyView:
    """Get the key that makes this request."""
    return KeyView.model_validate(user.key, from_attributes=True)


@routes.add("POST", "/keys", Role.ADMIN, status=201, refusals=[409])
def create_key(user: User, body: NewKey, idempotency_key: IdempotencyHeader = None) -> IssuedKey:
    """Make a key. Only this reply has its token."""
    return api_keys.issue_key(
        user.services,
        _workspace_to_manage(user, body.workspace),
        body.role,
        name=body.name,
        idempotency=user.idempotency(idempotency_key, scope=user.key.id),
        issuer_token=user.token,
    )


@routes.add("GET", "/keys", Role.ADMIN)
def list_keys(
    user: User, workspace: Workspace = None, cursor: IdCursor = None, limit: Limit = DEFAULT_LIMIT
) -> Page[KeyView]:
    """List a workspace's keys, newest first."""
    keys = api_keys.list_keys(user.services, _workspace_to_manage(user, workspace), before=cursor)
    return page_of(((key.id, key) for key in keys), limit)


@routes.add("GET", "/keys/<key_id>", Role.ADMIN)
def get_key(user: User, key_id: str, workspace: Workspace = None) -> KeyView:
    """Get a key, without its token."""
    return api_keys.view_key(user.services, _workspace_to_manage(user, workspace), key_id)


@routes.add("DELETE", "/keys/<key_id>", Role.ADMIN, status=204)
def delete_key(user: User, key_id: str, workspace: Workspace = None) -> None:
    """Delete a key. It stops working at once."""
    key = api_keys.view_key(user.services, _workspace_to_manage(user, workspace), key_id)
    if key.owner and not user.key.owner:
        raise Forbidden("Only an owner key may delete one. Get one with `orchestrate login`.")
    api_keys.delete_key(user.services, key.workspace, key.id)


def _workspace_to_manage(user: KeyHolder, workspace: str | None) -> str:
    if workspace not in (None, user.key.workspace) and not user.key.owner:
        raise Forbidden(
            "Only an owner key may manage the keys of another workspace. "
            "Get one with `orchestrate login`."
        )
    return workspace or user.key.workspace
