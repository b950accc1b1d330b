"""A container's network policy: no network, an open one, or a list of allowed destinations."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from orchestrate.model.fields import Choice, OneOrMany
from orchestrate.wire.allowlist import Entry

MOST_DESTINATIONS = 500


class NetworkPolicy(Choice):
    NONE = "none"
    OPEN = "open"


def _destination(text: str) -> str:
    Entry.parse(text)
    return text.strip()


class Allowed(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    allow: Annotated[
        tuple[Annotated[str, AfterValidator(_destination)], ...],
        Field(max_length=MOST_DESTINATIONS),
        OneOrMany,
    ]


def _policy(value: Any) -> NetworkPolicy | Allowed:
    """Parse a network policy.

    The form is picked here, so that a mistake gets one error and not one for each member of the
    union.
    """
    if isinstance(value, Allowed) or (isinstance(value, dict) and list(value) == ["allow"]):
        allowed = Allowed.model_validate(value)
        return allowed if allowed.allow else NetworkPolicy.NONE
    try:
        return NetworkPolicy(value)
    except ValueError:
        raise ValueError("write none, open, or a list such as {allow: [api.github.com]}") from None


Network = Annotated[NetworkPolicy | Allowed, BeforeValidator(_policy)]


def destinations(policy: NetworkPolicy | Allowed) -> list[str]:
    return list(policy.allow) if isinstance(policy, Allowed) else []
