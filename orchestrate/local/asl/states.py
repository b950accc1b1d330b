"""The records of a compiled state machine: checked, with its paths and templates compiled."""

from collections.abc import Mapping
from dataclasses import dataclass

from orchestrate.local.asl.paths import ReferencePath, Template


@dataclass(frozen=True)
class Retrier:
    errors: frozenset[str]
    interval_seconds: float
    max_attempts: float
    backoff_rate: float
    max_delay_seconds: float
    jitter: bool


@dataclass(frozen=True)
class Catcher:
    errors: frozenset[str]
    next: str
    result_path: ReferencePath | None


@dataclass(frozen=True)
class Pass:
    parameters: Template | None


@dataclass(frozen=True)
class Task:
    """A Task state: it starts `machine`, or invokes the handler if that is None.

    Only a task that waits for a token has a timeout.
    """

    parameters: Template
    machine: str | None
    token_timeout_seconds: float | None


@dataclass(frozen=True)
class Map:
    items_path: ReferencePath
    item_selector: Template | None
    processor: "Flow"


@dataclass(frozen=True)
class Wait:
    timestamp_path: ReferencePath


@dataclass(frozen=True)
class Rule:
    """A Choice rule. A string `expected` means StringEquals, and a boolean means IsPresent."""

    variable: ReferencePath
    expected: str | bool
    next: str


@dataclass(frozen=True)
class Choice:
    rules: tuple[Rule, ...]


Action = Pass | Task | Map | Wait | Choice


@dataclass(frozen=True)
class State:
    """One state. `next` is None where the flow ends; in a Choice it is the Default, if any."""

    action: Action
    next: str | None
    result_path: ReferencePath | None
    output_path: ReferencePath
    retriers: tuple[Retrier, ...]
    catchers: tuple[Catcher, ...]


@dataclass(frozen=True)
class Flow:
    """The states of a machine, or of a Map's processor."""

    start_at: str
    states: Mapping[str, State]
