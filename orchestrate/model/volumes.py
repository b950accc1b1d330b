"""A container's volumes: where they may be mounted, and how long they last."""

import re
from itertools import combinations
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from orchestrate.model.fields import Choice, OneOrMany

_MAX_VOLUMES = 16
# A mount may neither be inside one of these paths, nor contain one.
_RESERVED_PATHS = (
    *("/bin", "/boot", "/dev", "/etc", "/lib", "/lib32", "/lib64", "/libx32", "/proc", "/root"),
    *("/run", "/sbin", "/sys", "/usr", "/var/empty", "/var/lock", "/var/run", "/var/tmp"),
    # In a folder that the agent can change, it could put a link where the next mount goes.
    *("/home/agent", "/opt/orchestrate", "/tmp", "/work"),
)


class Persistence(Choice):
    TASK = "task"
    RUN = "run"
    WORKSPACE = "workspace"


def _overlap(one: str, other: str) -> bool:
    return f"{one}/".startswith(f"{other}/") or f"{other}/".startswith(f"{one}/")


def _name(text: str) -> str:
    # With a workspace's name, it must fit the 100 characters of an access point's path.
    if not re.fullmatch("[A-Za-z0-9][A-Za-z0-9_.-]{0,31}", text):
        raise ValueError("use up to 32 ASCII letters, digits, '_', '-' and '.', no sign first")
    return text


def _mount(text: str) -> str:
    path = text.rstrip("/")
    plain = re.fullmatch("(/[A-Za-z0-9_.-]+)*", path) and {".", ".."}.isdisjoint(path.split("/"))
    if not (plain and 0 < len(text) <= 200):
        raise ValueError("write an absolute path of ASCII letters, digits, '_', '-' and '.'")
    if taken := next((folder for folder in _RESERVED_PATHS if _overlap(path, folder)), None):
        raise ValueError(
            f"it would cover all or part of {taken}, which is the system's or the runner's. "
            "Choose a folder such as /data or /mnt/cache"
        )
    return path


class Volume(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    name: Annotated[str, AfterValidator(_name)]
    mount: Annotated[str, AfterValidator(_mount)]
    persistence: Persistence = Persistence.TASK
    read_only: bool = False

    @property
    def lasts(self) -> bool:
        """Whether the volume outlives its task."""
        return self.persistence is not Persistence.TASK


def _check_distinct(declared: tuple[Volume, ...]) -> tuple[Volume, ...]:
    for one, other in combinations(declared, 2):
        if one.name == other.name:
            raise ValueError(f"two volumes are named {one.name}. Rename one")
        if _overlap(one.mount, other.mount):
            raise ValueError(f"the mounts {one.mount} and {other.mount} overlap. Move one")
    return declared


Volumes = Annotated[
    tuple[Volume, ...], Field(max_length=_MAX_VOLUMES), OneOrMany, AfterValidator(_check_distinct)
]
