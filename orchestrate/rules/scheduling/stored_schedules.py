"""Find and check the schedules in a catalogue.

A schedule is a definition of its own, or is written on a task or a group, whose id it then has.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

from orchestrate.model.catalog import Catalog, Edit, Entry
from orchestrate.model.definitions import Schedule, Timing
from orchestrate.model.kinds import GROUP, SCHEDULE, TASK
from orchestrate.rules.scheduling.firing import same_times
from orchestrate.rules.scheduling.timing import lies_in_the_past
from orchestrate.rules.validation.faults import Fault

_ITEMS = (TASK, GROUP)


def schedule_in(entry: Entry | None) -> Schedule | None:
    """Return the schedule that an entry is, or that is written on it, or None."""
    if entry and entry.kind is SCHEDULE:
        schedule: Schedule = entry.definition
        return schedule
    # Most items have none, and need not be parsed to see that.
    if not (entry and entry.kind in _ITEMS and '"schedule"' in entry.text):
        return None
    timing: Timing | None = entry.definition.schedule
    return Schedule(id=entry.id, target=entry.id, **timing.model_dump()) if timing else None


def scheduled_item(catalog: Catalog, id_: str) -> Entry | None:
    """Return the task or group with this id, if a schedule is written on it."""
    return next((at for kind in _ITEMS if schedule_in(at := catalog.find(kind, id_))), None)


def declared(catalog: Catalog, id_: str) -> Schedule | None:
    """Return the schedule with this id, whether it stands alone or is written on an item."""
    return schedule_in(catalog.find(SCHEDULE, id_) or scheduled_item(catalog, id_))


def with_inline_schedules(catalog: Catalog) -> Catalog:
    """Return a catalogue, for reading only, that also lists the schedules written on items."""
    schedules = (schedule_in(entry) for kind in _ITEMS for entry in catalog.entries(kind).values())
    return catalog.after(
        Edit(SCHEDULE, at.id, None, Entry.of(SCHEDULE, at)) for at in schedules if at
    )


def schedule_faults(catalog: Catalog, edits: Sequence[Edit], now: datetime) -> Iterator[Fault]:
    """Yield a fault for each edited schedule whose id clashes, or whose new times are all past."""
    for edit in edits:
        entry, space = edit.after, edit.kind.space
        if not (entry and (new := schedule_in(entry))):
            continue
        own = entry.kind is SCHEDULE
        if catalog.find(SCHEDULE, edit.id) and (item := scheduled_item(catalog, edit.id)):
            message = (
                f"schedule '{edit.id}' shares its id with the schedule written on {item.label}. "
                "Give it another id, or remove one of the two."
            )
            yield Fault(edit.id, "id" if own else "schedule", message, space)
        old = schedule_in(edit.before)
        if not (old and same_times(old, new)) and (past := lies_in_the_past(new, now)):
            label = entry.label if own else f"{entry.label}: schedule"
            yield Fault(edit.id, past[0] if own else "schedule", f"{label}: {past[1]}", space)
