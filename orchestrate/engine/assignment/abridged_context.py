"""Builds the short form of a large context file, from which a harness makes its first message.

A model is shown only the start and end of the latest results. With those in a file of their own,
the harness need not open the context file, which is written only if something opens it.
"""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext, described_tools
from orchestrate.harnesses.briefing import Briefing
from orchestrate.harnesses.instructions import RESULT_CHARACTERS, UPSTREAM_CHARACTERS
from orchestrate.harnesses.reporting import as_text, clipped
from orchestrate.model.definitions import Tool
from orchestrate.model.records import NULL, Step, Value

_NOTICE_CHARACTERS = 50  # room for what `clipped` adds, or the harness would clip a text again


def abridged_context(
    run: RunContext, step: Step, context: StepContext, tools: Sequence[Tool], briefing: Briefing
) -> Value:
    """Store the context file without `input`, and with only what `message_for` would show."""
    results = {id_: value or NULL for id_, _, value in context.listed_steps()}
    shown: dict[Value, Any] = {}
    room = UPSTREAM_CHARACTERS
    for value in (context.handed, *reversed(results.values())):
        if room > 0 and value not in shown:
            shown[value], characters = _excerpt(run, value)
            room -= characters
    abridged = {
        "harness": briefing,
        "tools": described_tools(tools),
        "result": shown[context.handed],
        "item": _excerpt(run, step.item or NULL)[0],
        "checkpoint": _excerpt(run, step.checkpoint or NULL)[0],
        "steps": {id_: {"result": shown.get(value)} for id_, value in results.items()},
    }
    return run.values.put(json.dumps(abridged))


@lru_cache(maxsize=64)  # each of the next steps is shown the same results again
def _excerpt(run: RunContext, value: Value) -> tuple[Any, int]:
    """Return the value, clipped if it is long, and how much of the message's room it takes."""
    data = run.data(value)
    text = "" if data is None else as_text(data)
    if len(text) <= RESULT_CHARACTERS:
        return data, len(text)
    return clipped(text, RESULT_CHARACTERS - _NOTICE_CHARACTERS), RESULT_CHARACTERS
