"""Change a step or a run. Each change of state is checked, and leaves an event."""

from datetime import datetime, timedelta
from typing import Any, Generic, Self, TypeVar

from orchestrate.model.records import Event, LogChunk, Run, Step
from orchestrate.model.states import EVENT_NAMES, RunState, StepState, check_transition
from orchestrate.ports import Delete, Put
from orchestrate.rules.attempts.human_waits import wait_id
from orchestrate.store.rows import with_fields

Subject = TypeVar("Subject", Step, Run)

_TICK = timedelta(microseconds=1)


class Change(Generic[Subject]):
    """An edit of one record, with the events, logs and other writes of its transaction.

    Nothing is stored until `RunStore.commit`.
    """

    def __init__(self, run: str, record: Subject, now: datetime, actor: str) -> None:
        self.record: Subject = record
        self.before: Subject = record
        self.events: list[Event] = []
        self.logs: list[LogChunk] = []
        self.also: list[Put | Delete] = []
        self.dirty = False
        # Events are ordered by time, and the clock of the last writer may have been ahead.
        self.now: datetime = max(now, record.updated_at + _TICK) if record.version else now
        self._run = run
        self.actor = actor

    def to(
        self, state: StepState | RunState, data: dict[str, Any] | None = None, **fields: Any
    ) -> Self:
        """Move to `state`, set `fields`, and add an event with `data`.

        Raise `IllegalTransition` if `model/states.py` does not allow the move. Unless `fields` says
        otherwise, the move clears `hold`, and a step's `listed` and `retry_at`. If the move
        begins a wait for a person, the event names it as `wait`.
        """
        previous = self.record.state
        check_transition(previous, state)
        if isinstance(self.record, Step):
            fields = {"listed": False, "retry_at": None} | fields
        fields = {"hold": None} | fields
        self.set(state=state, completed_at=self.now if state.final else None, **fields)
        if wait := wait_id(self._run, self.record):
            data = (data or {}) | {"wait": wait}
        return self._event(EVENT_NAMES.get(state, state), previous, data)

    def reopened(self, data: dict[str, Any] | None = None, **fields: Any) -> Self:
        """Move a final record back to pending, for a retry."""
        previous = self.record.state
        pending = type(previous)("pending")
        check_transition(previous, pending, retry=True)
        self.set(state=pending, completed_at=None, **fields)
        return self._event("reopened", previous, data)

    def created(self, data: dict[str, Any] | None = None) -> Self:
        """Add the event that announces a new record."""
        return self.set()._event(EVENT_NAMES[self.record.state], None, data)

    def note(self, name: str, data: dict[str, Any]) -> Self:
        """Add an event without changing the state."""
        return self.set()._event(name, self.record.state, data)

    def set(self, **fields: Any) -> Self:
        """Set fields without adding an event. Raise `TypeError` for a field that does not exist."""
        self.record = with_fields(self.record, **fields, updated_at=self.now)
        self.dirty = True
        return self

    def _event(self, name: str, previous: str | None, data: dict[str, Any] | None) -> Self:
        record: Step | Run = self.record
        noun = "run"
        step_fields: dict[str, Any] = {}
        if isinstance(record, Step):
            noun = "task" if record.traits.is_task else "group"
            step_fields = record.model_dump(include={"task", "turn", "index"}) | {"step": record.id}
        self.events.append(
            Event(
                type=f"{noun}_{name}",
                at=self.now,
                actor=self.actor,
                run=self._run,
                previous_state=previous,
                state=record.state,
                data=data or {},
                **step_fields,
            )
        )
        return self
