"""Builds the assignment that a runner gets when it begins: commands, prompt, files and limits."""

import math
from collections.abc import Iterable

from orchestrate.engine.assignment.abridged_context import abridged_context
from orchestrate.engine.assignment.checkout import (
    UPGRADE_NEEDED,
    base_variable,
    checkout_for,
    operation_for,
    secrets_in,
    warnings_about_start,
)
from orchestrate.engine.assignment.harness import HARNESS_COMMAND, briefing_for
from orchestrate.engine.assignment.secret_env import secret_variables
from orchestrate.engine.assignment.snapshots import starting_snapshot
from orchestrate.engine.core.passed_artifacts import store_artifact_map
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import hidden_values, unseal
from orchestrate.engine.core.step_context import StepContext
from orchestrate.model import limits
from orchestrate.model.choices import ContainerKind
from orchestrate.model.definitions import Tool
from orchestrate.model.network import destinations
from orchestrate.model.records import Step, Value
from orchestrate.rules.assignment.commands import OUTPUT_TO_LOG, arguments_of
from orchestrate.rules.attempts.deadlines import WORKER_HEARTBEAT_SECONDS
from orchestrate.rules.attempts.retry import delivery_pauses, stop_grace_of, timeout_of
from orchestrate.rules.text.placeholders import as_text
from orchestrate.rules.validation.tools import tools_for
from orchestrate.wire.protocol import Assignment, Grace, Part, WantedTool

# A context file up to this size costs little beside the rest of a step, and is always written.
_EAGER_CONTEXT_BYTES = 32 * 1024


def assignment_for(run: RunContext, step: Step) -> Assignment:
    task = run.task(step)
    secrets = secret_variables(run, step)
    env = {
        **run.container(step).env,
        **secrets,
        "ORCHESTRATE_RUN_ID": run.ref.id,
        "ORCHESTRATE_STEP_ID": step.id,
        "ORCHESTRATE_TURN": str(step.turn),
        "ORCHESTRATE_ATTEMPT": str(step.attempts),
        "ORCHESTRATE_ITEM": as_text(run.data(step.item)) if step.item else "",
        **base_variable(run, step),
    }
    files, briefing = run.initial_record.files, briefing_for(run, step)
    command = HARNESS_COMMAND if briefing else task.command or run.agent(step).command
    tools = tools_for(task, run.container(step), run.layout.workflow.tools)
    heartbeat = run.agent(step).heartbeat_interval
    step_context = StepContext(run, step)
    pieces = list(step_context.context(tools, briefing))
    size = sum(map(_size, pieces))
    deferred = size > _EAGER_CONTEXT_BYTES and not step.context_late
    abridged = None
    if briefing and deferred:
        abridged = abridged_context(run, step, step_context, tools, briefing)
    inputs = store_artifact_map(run, step_context.artifacts())
    checkout = checkout_for(run, step, step_context, _arguments(command) or [])
    operation = operation_for(run, step, step_context)
    return Assignment(
        command=UPGRADE_NEEDED if checkout else _arguments(command) or [],
        checkout=checkout,
        operation=operation,
        warnings=warnings_about_start(run, step),
        verifier=_verifier(step),
        before_run=_arguments(task.before_run),
        after_run=_arguments(task.after_run),
        prompt=_prompt(run, step),
        context=_parts(pieces),
        context_size=size if deferred else None,
        abridged_context=_parts([abridged])[0] if abridged else None,
        files=None if files is None else Part(blob=files),
        snapshot=task.snapshot,
        restore=starting_snapshot(run, step, step_context),
        env=env,
        inputs=_parts([inputs])[0] if inputs else None,
        tools=[_wanted_tool(tool) for tool in tools],
        masked=[*secrets.values(), *hidden_values(run), *secrets_in(operation)],
        timeout=min(timeout_of(task), _time_left(step)),
        heartbeat=min(heartbeat, WORKER_HEARTBEAT_SECONDS) if step.demand else heartbeat,
        grace=Grace(stop=stop_grace_of(task), timeout=task.stop_grace),
        result_limit=limits.RESULT_BYTES,
        pauses=delivery_pauses(task.message_retry, run.services.chance),
        allow=allow_list_for(run, step),
        browser=run.container(step).kind is ContainerKind.BROWSER,
    )


def allow_list_for(run: RunContext, step: Step) -> list[str]:
    """Return the destinations on the allow-list of the step's container."""
    return destinations(run.container(step).network_policy)


def _prompt(run: RunContext, step: Step) -> Part:
    """Return the step's prompt, as a private part if the run has sensitive input."""
    if step.prompt and run.initial_record.sealed:
        return Part(private=unseal(run, step.prompt))
    return _parts([step.prompt or ""])[0]


def _wanted_tool(tool: Tool) -> WantedTool:
    return WantedTool(
        name=tool.name or tool.id,
        version=tool.version,
        check=_arguments(tool.check),
        install=_arguments(tool.install_instructions),
    )


def _time_left(step: Step) -> float:
    if step.expires_at is None:
        return math.inf
    return max((step.expires_at - step.updated_at).total_seconds(), 0.001)


def _arguments(command: str | tuple[str, ...] | None) -> list[str] | None:
    return None if command is None else arguments_of(command)


def _verifier(step: Step) -> list[str] | None:
    """Return a verifier's own arguments, for a runner that tells its output from its log."""
    if step.sub and step.sub.role == "verifier" and step.sub.task.command:
        return list(step.sub.task.command[len(OUTPUT_TO_LOG) :])
    return None


def _size(piece: str | Value | Part) -> int:
    if isinstance(piece, Value):
        return piece.size
    return len((piece if isinstance(piece, str) else piece["private"]).encode(errors="replace"))


def _parts(pieces: Iterable[str | Value | Part]) -> list[Part]:
    """Convert pieces to parts: adjacent texts are merged, and blobs stay references."""
    parts: list[Part] = []
    texts: list[str] = []
    for piece in pieces:
        if isinstance(piece, str) or (isinstance(piece, Value) and piece.blob is None):
            texts.append(piece if isinstance(piece, str) else piece.text or "")
            continue
        if texts:
            parts.append(Part(text="".join(texts)))
        parts.append(Part(blob=piece.blob or "") if isinstance(piece, Value) else piece)
        texts = []
    return [*parts, Part(text="".join(texts))] if texts else parts
