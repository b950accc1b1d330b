"""What the camelCase routes send: single tasks, the health of agents, and logs."""

from enum import StrEnum
from typing import Any, Generic, Literal, Self, TypeVar

from pydantic import ConfigDict, Field
from pydantic.alias_generators import to_camel

from orchestrate.model.records import Record
from orchestrate.model.replies import Page
from orchestrate.model.views import Moment

Item = TypeVar("Item")


class Camel(Record):
    model_config = ConfigDict(
        alias_generator=to_camel, validate_by_name=True, serialize_by_alias=True
    )


class CamelPage(Camel, Generic[Item]):
    """While `nextCursor` is set there may be more, even if `items` is short or empty."""

    items: list[Item]
    next_cursor: str | None

    @classmethod
    def of(cls, page: Page[Item]) -> Self:
        return cls(items=page.items, next_cursor=page.next_cursor)


class Status(StrEnum):
    PENDING = "PENDING"
    ASSIGNED = "ASSIGNED"
    RUNNING = "RUNNING"
    PAUSED = "PAUSED"
    COMPLETED = "COMPLETED"
    FAILED = "FAILED"
    ABORTED = "ABORTED"
    ARCHIVED = "ARCHIVED"


class AgentStatus(StrEnum):
    """Whether an agent is idle, working, in error or terminated."""

    IDLE = "IDLE"
    WORKING = "WORKING"
    ERROR = "ERROR"
    TERMINATED = "TERMINATED"


class LogLevel(StrEnum):
    DEBUG = "DEBUG"
    INFO = "INFO"
    WARN = "WARN"
    ERROR = "ERROR"
    CRITICAL = "CRITICAL"


class AgentTask(Camel):
    """A large value is null here. Its JSON is at a URL, to fetch without the key."""

    id: str = Field(description="Also that of its run.")
    workspace_id: str
    title: str
    description: str | None
    task_type: str | None
    status: Status
    priority: int
    agent_id: str | None
    progress_percent: int
    current_step: str | None
    estimated_duration_minutes: float | None
    retry_count: int
    max_retries: int
    retry_backoff_seconds: float
    last_error: str | None
    depends_on: list[str]
    blocks: list[str]
    input_context: dict[str, Any] | None
    input_context_url: str | None
    output_result: Any
    output_result_url: str | None
    checkpoint_data: Any
    checkpoint_data_url: str | None
    summary: str | None
    metadata: dict[str, Any]
    tags: list[str]
    created_by: str
    created_at: Moment
    updated_at: Moment
    started_at: Moment | None
    completed_at: Moment | None
    failed_at: Moment | None


class LogEntry(Camel):
    task_id: str = Field(description="The id of a run.")
    level: LogLevel
    event: str
    message: str
    details: dict[str, Any] = Field(default_factory=dict)
    previous_status: Status | None = None
    new_status: Status | None = None
    created_at: Moment


class Work(Camel):
    """A step that an agent is working on. `task_id` is the id of its run."""

    task_id: str = Field(description="The id of a run.")
    step: str


class AgentHealth(Camel):
    """What an agent is doing, and when it was last heard from."""

    agent_id: str
    status: AgentStatus
    health: Literal["healthy", "degraded", "stale", "unknown"]
    coordinator_enabled: bool = Field(description="False once it is terminated.")
    termination_reason: str | None
    last_seen_at: Moment | None
    next_expected_at: Moment | None
    memory_mb: float | None
    cpu_percent: float | None
    max_concurrent_tasks: int | None
    current_tasks: list[Work]
    queued_tasks: int
