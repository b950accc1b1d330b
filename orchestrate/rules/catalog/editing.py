"""Work out and check the edits that a write makes to a catalogue."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from orchestrate.errors import InvalidWorkflow, NotFound, Outdated, Refused, WrongState
from orchestrate.model import limits
from orchestrate.model.catalog import Catalog, Edit, Entry, Proposal
from orchestrate.model.choices import Complexity
from orchestrate.model.kinds import COMPLEXITY, SCHEDULE, Kind
from orchestrate.rules.assignment.complexity import thresholds_of
from orchestrate.rules.scheduling.stored_schedules import schedule_faults, scheduled_item
from orchestrate.rules.text.nearest import suggestion
from orchestrate.rules.validation.faults import Fault
from orchestrate.rules.validation.references import dangling, users_of

_MOST_NAMED = 20


def _complexity_faults(catalog: Catalog, edits: Sequence[Edit], _now: datetime) -> Iterator[Fault]:
    for edit in (edit for edit in edits if edit.kind is COMPLEXITY):
        level = catalog.entries(COMPLEXITY)[edit.id].definition
        movable = level.id in (Complexity.LOW, Complexity.MIDDLE)
        if movable == (level.max_minutes is None):
            message = "Low and Middle need max_minutes, and no other level has one. Correct it."
        elif (bounds := thresholds_of(catalog)).low > bounds.middle:
            message = (
                f"Low would end at {bounds.low:g} minutes, after Middle at {bounds.middle:g}. "
                "Move the other one first."
            )
        else:
            continue
        yield Fault(edit.id, "max_minutes", message, COMPLEXITY.space)


CHECKS: tuple[Callable[[Catalog, Sequence[Edit], datetime], Iterable[Fault]], ...] = (
    _complexity_faults,
    schedule_faults,
)
"""Checks on every write. Each gets the catalogue after the edits, the edits, and the time."""


def edits_for(catalog: Catalog, proposal: Proposal, revision: int, now: datetime) -> list[Edit]:
    """Return the edits that store a proposal, or raise `InvalidWorkflow`.

    Unchanged entries get no edit.
    """
    edits = []
    for entry in proposal.entries:
        before = catalog.entries(entry.kind).get(entry.id)
        if before is None or before.text != entry.text:
            edits.append(Edit(entry.kind, entry.id, before, replace(entry, revision=revision)))
    stored = [edit.after for edit in edits if edit.after]
    result = catalog.after(edits)
    faults = [*dangling(result, stored), *_oversized(stored), *_run_checks(result, edits, now)]
    if faults:
        raise InvalidWorkflow(
            [proposal.locate(at.space, at.item or "", at.field, at.message) for at in faults]
        )
    return edits


def deletion(catalog: Catalog, entry: Entry, now: datetime) -> Edit:
    """Return the edit that deletes an entry. Refuse if the entry is built in or in use."""
    if not entry.revision:
        raise Refused(f"The {entry.label} is built in, and cannot be deleted.")
    refuse_if_used(entry, [user.label for user in users_of(catalog, entry)])
    edit = Edit(entry.kind, entry.id, entry, None)
    if faults := _run_checks(catalog.after([edit]), [edit], now):
        raise Refused(" ".join(fault.message for fault in faults))
    return edit


def refuse_if_used(entry: Entry, users: Sequence[str]) -> None:
    if users:
        more = f" and {len(users) - _MOST_NAMED:,} more" if len(users) > _MOST_NAMED else ""
        raise WrongState(
            f"The {entry.label} is in use by {', '.join(users[:_MOST_NAMED])}{more}. "
            f"Change or delete {'that' if len(users) == 1 else 'those'} first."
        )


def existing(catalog: Catalog, kind: Kind, id_: str, if_match: str | None = None) -> Entry:
    """Return an entry, or raise if it is missing or its ETag does not match `if_match`."""
    if not (entry := catalog.find(kind, id_)):
        if kind is SCHEDULE and (item := scheduled_item(catalog, id_)):
            raise WrongState(f"This schedule is written on the {item.label}. Update that instead.")
        hint = suggestion(id_, catalog.entries(kind))
        remedy = hint or f" `orchestrate {kind.noun} list` shows them."
        raise NotFound(f"There is no {kind.noun} {id_[:130]!r}.{remedy}")
    # An ETag is accepted without its quotes too, since a shell easily strips them.
    accepted = {
        tag.strip().strip('"') for tag in ("*" if if_match is None else if_match).split(",")
    }
    if not accepted & {"*", str(entry.revision)}:
        raise Outdated(
            f"The {entry.label} has changed, and its ETag is now {entry.etag}. Read it again."
        )
    return entry


def between(earlier: Catalog, later: Catalog, kinds: Iterable[Kind]) -> list[Edit]:
    """Return the edits of these kinds that turn `earlier` into `later`."""
    edits: list[Edit] = []
    for kind in kinds:
        before, after = earlier.entries(kind), later.entries(kind)
        edits += (
            Edit(kind, id_, before.get(id_), after.get(id_))
            for id_ in {**before, **after}
            if before.get(id_) != after.get(id_)
        )
    return edits


def _run_checks(result: Catalog, edits: Sequence[Edit], now: datetime) -> list[Fault]:
    return [fault for check in CHECKS for fault in check(result, edits, now)]


def _oversized(entries: Iterable[Entry]) -> Iterator[Fault]:
    for entry in entries:
        if len(entry.text.encode()) > limits.FILE_BYTES:
            message = (
                f"{entry.label} is over the limit of {limits.FILE_BYTES // limits.MIB} MiB. "
                "Hand over large material with 'files', or store its tasks with `apply`."
            )
            yield Fault(entry.id, "id", message, entry.kind.space)
