"""Answer those calls of `orchestrate-agent` that need the engine."""

from collections.abc import Callable

from orchestrate.engine.attempts.questions import action, ask, get, put
from orchestrate.engine.attempts.subagents import spawn, wait
from orchestrate.engine.attempts.usage import usage
from orchestrate.engine.core.run_context import RunContext
from orchestrate.errors import Refused
from orchestrate.model.records import Step
from orchestrate.wire.protocol import INLINE_BYTES, Call, Part, Reply

# A handler returns the text to print, or None while there is no answer, or raises `Refused`.
_CALLS: dict[str, Callable[[RunContext, Step, Call], str | None]] = {
    "spawn": spawn,
    "wait": wait,
    "ask": ask,
    "action": action,
    "get": get,
    "put": put,
    "usage": usage,
}


def answer(run: RunContext, step: Step, call: Call) -> Reply:
    """Carry out one call and return its reply. A refusal becomes exit code 1 and its message."""
    try:
        if call["name"] not in _CALLS:
            raise Refused(f"There is no call {call['name'][:80]!r}. Upgrade the deployment.")
        text, exit_code = _CALLS[call["name"]](run, step, call), 0
    except Refused as refusal:
        text, exit_code = str(refusal), 1
    data = (text or "").encode(errors="replace")
    large = len(data) > INLINE_BYTES
    part = Part(blob=run.values.put_blob(data)) if large else Part(text=data.decode())
    return Reply(pending=text is None, exit_code=exit_code, text=part)
