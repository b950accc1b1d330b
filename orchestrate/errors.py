"""Errors that reach a user. Each message names the cause and the remedy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


class OrchestrateError(Exception):
    """The root of every error that Orchestrate raises on purpose."""


class Refused(OrchestrateError):
    """The request cannot be carried out as it stands, and nothing was changed."""


class NotFound(Refused):
    """The requested resource does not exist in this workspace."""


class Unauthenticated(Refused):
    """The request has no API key, or an invalid one."""


class Forbidden(Refused):
    """The API key is valid, but is not allowed to do this."""


class WrongState(Refused):
    """The resource exists, but its current state does not allow the operation.

    If a decision named a wait that is not current, `waiting` has up to ten of the run's entries in
    the inbox, which say what is asked now. Otherwise it is None.
    """

    def __init__(self, message: str = "", waiting: Sequence[Any] | None = None) -> None:
        super().__init__(message)
        self.waiting = waiting


class Outdated(Refused):
    """The resource has changed since the version that the request names."""


class Unavailable(OrchestrateError):
    """Something that Orchestrate depends on is down, full or busy. Trying again may work."""


class DiskFull(Unavailable):
    """A write to the data folder failed, most likely for lack of room."""


@dataclass(frozen=True)
class Problem:
    """One fault in a workflow. `file` and `line` are missing when it did not come from a file."""

    message: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.message}" if place else self.message


class InvalidWorkflow(Refused):
    """A workflow failed validation. `problems` lists everything that is wrong with it."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = tuple(problems)
