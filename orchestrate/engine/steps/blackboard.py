"""A run's blackboard. Any step reads all of it, and writes only under its own task."""

import json
import re
from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.errors import Refused
from orchestrate.model.records import Step
from orchestrate.store.agent_records import Note
from orchestrate.store.change import Change

VERDICT = "verdict"
_NAME = re.compile(r"(?:(\w[\w.-]{0,127})/)?(\w[\w.-]{0,99})")


def read(run: RunContext, reader: Step, name: str) -> tuple[str, Note]:
    """Return the note's full name, `TASK/KEY`, and the note."""
    full_name = "/".join(_parse_name(reader, name))
    if (note := run.store.agent_records.note(full_name)) is None:
        raise Refused(f"Nothing is written under {full_name}. Wait for its task with depends_on.")
    return full_name, note


def write(
    run: RunContext, change: Change[Step], name: str, text: str, if_revision: int | None
) -> int:
    """Write a note, and return its new revision.

    The write joins the step's own transaction, so an attempt that has lost its lease cannot write.
    """
    step = change.record
    task, key = _parse_name(step, name)
    if step.sub and step.sub.role == "verifier":
        raise Refused("A verifier writes only its verdict. Give that as its result.")
    if task != step.task or key == VERDICT:
        raise Refused(
            f"A step writes only under its own task, and not its {VERDICT}. Use another key."
        )
    return _put(run, change, f"{task}/{key}", text, if_revision)


def write_verdict(run: RunContext, change: Change[Step], verdict: dict[str, Any]) -> None:
    _put(run, change, f"{change.record.task}/{VERDICT}", json.dumps(verdict), None)


def _put(
    run: RunContext, change: Change[Step], name: str, text: str, if_revision: int | None
) -> int:
    step, records = change.record, run.store.agent_records
    before = records.note(name)
    revision = before.version if before else 0
    if if_revision not in (None, revision):
        raise Refused(f"{name} is at revision {revision}, not {if_revision}. Read it again.")
    note = Note(version=revision, value=run.values.put(text), step=step.id, attempt=step.attempts)
    change.also.append(records.note_write(name, note))
    change.note("wrote", {"key": name, "revision": revision + 1})
    return revision + 1


def _parse_name(step: Step, name: str) -> tuple[str, str]:
    """Split `KEY` or `TASK/KEY` into a task and a key. The task defaults to the step's own."""
    if not (match := _NAME.fullmatch(name)):
        raise Refused("Write KEY or TASK/KEY, with letters, digits, '_', '-' and '.'.")
    return match[1] or step.task, match[2]
