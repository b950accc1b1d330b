"""Index the steps that wait for a worker. An offer is written and removed with its step's row."""

import hashlib
from collections.abc import Iterator

from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.model.workers import Offer
from orchestrate.ports import Delete, Key, Put, Table
from orchestrate.store import keys, rows


def offer_of(step: Step) -> Offer | None:
    """Return the step's offer to workers, or None if no worker may claim the step now."""
    if step.demand and step.ticket and step.state is StepState.QUEUED and step.retry_at is None:
        return Offer(ticket=step.ticket, needs=step.demand.needs)
    return None


def offer_writes(workspace: str, before: Step, after: Step) -> list[Put | Delete]:
    """Return the writes that update the index for a change to a step."""
    old, new = _key(workspace, before), _key(workspace, after)
    if old == new:
        return []
    writes: list[Put | Delete] = [Delete(old, 1)] if old else []
    if new and (offer := offer_of(after)):
        writes.append(rows.put(new, offer))
    return writes


def heads(table: Table, workspace: str, agent: str) -> Iterator[Offer]:
    """Yield the oldest offer of each lane. It costs one read a lane, however long the lane is."""
    partition, after = _partition(workspace, agent), None
    while row := next(rows.scan(table, partition, "", after=after, page_size=1), None):
        yield rows.decode(Offer, row)
        after = row.key.sort.partition("#")[0] + "$"  # the character after "#"


def _key(workspace: str, step: Step) -> Key | None:
    if not (step.demand and (offer := offer_of(step))):
        return None
    # Steps with other needs have another lane, so one that no worker fits holds up no other.
    needs = hashlib.sha256(offer.needs.model_dump_json().encode()).hexdigest()[:16]
    since = keys.moment(offer.ticket.since)
    sort_key = f"{offer.ticket.lane}-{needs}#{since}#{offer.ticket.name}"
    return Key(_partition(workspace, step.demand.agent), sort_key)


def _partition(workspace: str, agent: str) -> str:
    return f"offers#{workspace}#{agent}"
