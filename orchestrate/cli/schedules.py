"""`orchestrate schedule history`, `pause` and `resume`."""

from datetime import datetime

from orchestrate.cli.backends.protocol import connected
from orchestrate.cli.terminal.output import one_line, print_json, say
from orchestrate.model.firings import ScheduleStatus


def show_history(schedule_id: str, limit: int, *, as_json: bool) -> None:
    with connected() as backend:
        status = backend.schedule_status(schedule_id, limit=limit)
    _show(status, as_json=as_json)
    if status.firings and not as_json:
        say(f"\n{'TIME':<25}  {'OUTCOME':<15}  RUN OR REASON")
        for firing in status.firings:
            rest = f"So was each time through {_local(firing.through)}." if firing.through else ""
            notes = " ".join(filter(None, (firing.run, firing.reason, rest)))
            say(f"{_local(firing.at)}  {firing.outcome:<15}  {one_line(notes)}")


def set_paused(schedule_id: str, paused: bool, *, as_json: bool) -> None:
    with connected() as backend:
        _show(backend.set_schedule_paused(schedule_id, paused), as_json=as_json)


def _show(status: ScheduleStatus, *, as_json: bool) -> None:
    if as_json:
        print_json(status.model_dump(mode="json"))
    elif status.paused:
        say(f"{status.id} is paused. To go on: orchestrate schedule resume --id {status.id}")
    elif status.next_at:
        say(f"{status.id} is next due at {_local(status.next_at)}.")
    else:
        say(f"{status.id} has no time left to fire at.")


def _local(at: datetime) -> str:
    return at.astimezone().isoformat(" ")
