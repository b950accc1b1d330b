"""The one handler that the state machines invoke. Each operation is safe to repeat."""

from collections.abc import Callable

from orchestrate.engine.attempts.dispatch import dispatch
from orchestrate.engine.core.machine_messages import Json, Visit
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.core.task_tokens import wait_on
from orchestrate.engine.flow.advance import advance
from orchestrate.engine.flow.decision_step import decide
from orchestrate.engine.flow.groups import close_group, open_group
from orchestrate.model.records import RunRef


def _report(run: RunContext, call: Json) -> None:
    """Wake the chain that waits for this step, if one does."""
    if call["reply"]:
        run.services.executions.wake(call["reply"], {"step": call["step"]})


def _close(run: RunContext, call: Json) -> None:
    close_group(run, call["step"])
    _report(run, call)


_OPERATIONS: dict[str, Callable[[RunContext, Json], Json | None]] = {
    "advance": lambda run, call: advance(run, Visit(**call["visit"]), call["spent"]),
    "decide": lambda run, call: decide(run, call["step"]),
    "open": lambda run, call: open_group(run, call["step"]),
    "close": _close,
    "dispatch": lambda run, call: dispatch(run, call["given"], call["token"]),
    "wait": lambda run, call: wait_on(run, call["step"], call["token"]),
    "report": _report,
}


def coordinate(services: Services, call: Json) -> Json:
    """Run the operation that a state machine's call names, and return the reply."""
    return _OPERATIONS[call["operation"]](load_run(services, RunRef(**call["run"])), call) or {}
