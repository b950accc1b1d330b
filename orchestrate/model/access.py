"""Access keys, their roles in a workspace, and browser sessions."""

from enum import StrEnum

from pydantic import AwareDatetime, Field

from orchestrate.model.records import Record, Stored
from orchestrate.model.views import Moment

WORKSPACE_NAME = "[a-z0-9][a-z0-9_-]{0,62}"
DEFAULT_WORKSPACE = "default"
KEY_NAME_CHARACTERS = 200


class Role(StrEnum):
    """Each role may do all that the roles before it may."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    ADMIN = "admin"

    def includes(self, other: "Role") -> bool:
        """Return whether this role may do all that `other` may."""
        order = list(Role)
        return order.index(self) >= order.index(other)


class AccessKey(Stored):
    """A stored key. It holds a digest of its token, never the token."""

    id: str
    workspace: str
    role: Role
    name: str | None
    owner: bool  # may manage the keys of every workspace
    salt: str  # goes into the token
    digest: str  # of the token
    created_at: AwareDatetime

    @property
    def actor(self) -> str:
        return f"key:{self.id}"


class Admission(Stored):
    """A browser's session, or a link that opens one."""

    workspace: str
    key: str | None  # None for a link that `serve` printed
    expires: int  # Unix time
    digest: str  # of its token


class KeyView(Record):
    """A key to the API, without its token."""

    id: str
    workspace: str
    role: Role
    name: str | None
    owner: bool
    created_at: Moment


class IssuedKey(KeyView):
    """A new key with its token, which is shown only once."""

    token: str = Field(repr=False)


class WorkspaceState(StrEnum):
    UNRECORDED = "unrecorded"  # the name is new, or was last used by the first release
    IN_USE = "in_use"
    DELETING = "deleting"  # deleted, but what it stored is not all erased yet
    DELETED = "deleted"


class Presence(Stored):
    """What has become of a workspace's name. The row outlasts the workspace."""

    workspace: str
    state: WorkspaceState = WorkspaceState.UNRECORDED
    deletions: int = 0
