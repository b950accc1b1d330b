"""Stored values in a reply: a small one in place, and a large one as a URL to fetch."""

from typing import Any

from orchestrate.api.callers import KeyHolder
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries import runs
from orchestrate.model.records import Record, Step, Value
from orchestrate.model.replies import StepReply

_INLINE_BYTES = 128 * 1024


class Download(Record):
    url: str


def step_reply(user: KeyHolder, run: RunContext, step: Step) -> StepReply:
    """Return a step as the API shows it."""
    values = inline_or_linked(user, run, item=step.item, result=step.result)
    return StepReply(**runs.fields_of(run, step) | values)


def inline_or_linked(user: KeyHolder, run: RunContext, **values: Value | None) -> dict[str, Any]:
    """Return the fields `NAME` and `NAME_url` for each value. Only a large one gets the URL."""
    fields: dict[str, Any] = {}
    for name, value in values.items():
        if value and value.blob and value.size > _INLINE_BYTES:
            url = user.transfers.download(run.values.key_of(value.blob))
            fields |= {name: None, f"{name}_url": url}
        else:
            fields |= {name: value and run.data(value), f"{name}_url": None}
    return fields
