"""What the API sends, and the client reads. Fields are only ever added."""

from typing import Any, Generic, TypeVar

from pydantic import Field

from orchestrate.model.records import Record
from orchestrate.model.views import InboxEntry, RunSummary, StepView

PREFIX = "/api/v1"
WARNINGS_HEADER = "Orchestrate-Warnings"
"""A JSON array of texts, beside a definition that was just stored."""

Item = TypeVar("Item")


class Page(Record, Generic[Item]):
    """While `next_cursor` is set there may be more, even if `items` is short or empty."""

    items: list[Item]
    next_cursor: str | None


class StepReply(StepView):
    """A large `item` or `result` is null here. Its JSON is at a URL, to fetch without the key."""

    item_url: str | None
    result_url: str | None


class RunReply(RunSummary):
    """A large `input` or `result` is null here. Its JSON is at a URL, to fetch without the key."""

    input: dict[str, Any] | None
    input_url: str | None
    result: Any
    result_url: str | None
    steps: list[StepReply]
    next_cursor: str | None = Field(description="For the rest of the steps.")


class UploadReply(Record):
    """Where to PUT the content, without the key. With no `url` it is there already."""

    url: str | None
    headers: dict[str, str]


class Fault(Record):
    message: str


class ProblemDocument(Record):
    """RFC 9457. `problems` lists the faults of a workflow or of a request's fields."""

    type: str
    title: str
    status: int
    detail: str
    problems: list[Fault]
    waiting: list[InboxEntry] | None = Field(
        default=None, description="If the `wait` given is not current: what the run asks now."
    )


INVALID_WORKFLOW = "urn:orchestrate:invalid-workflow"
"""The `type` of a problem document. All others are about:blank, and their status says it all."""
