"""The metadata of secrets. Their values are never in these records."""

from pydantic import AwareDatetime

from orchestrate.model.records import Record, Stored
from orchestrate.model.views import Moment


class Secret(Stored):
    id: str
    created_at: AwareDatetime
    updated_at: AwareDatetime


class InputKey(Stored):
    """The name of the key that encrypts a workspace's sensitive input."""

    name: str
    earlier: tuple[str, ...] = ()  # keys that could not be read, which older runs still name


class SecretView(Record):
    """A secret's name and times, without its value."""

    id: str
    created_at: Moment
    updated_at: Moment
