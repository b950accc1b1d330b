"""List runs, and read and write the records of one run."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from orchestrate.errors import NotFound
from orchestrate.model import limits
from orchestrate.model.ledger import Ledger, Receipt, StepQuota, Tally
from orchestrate.model.records import Event, LogChunk, Run, RunRef, Sandbox, Step, Stored
from orchestrate.ports import Blobs, Delete, Put, Table
from orchestrate.store import keys, rows
from orchestrate.store.agent_records import AgentRecords
from orchestrate.store.archive import RunTable
from orchestrate.store.change import Change, Subject
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.environments import EnvironmentStore
from orchestrate.store.journal import Journal
from orchestrate.store.offers import offer_writes
from orchestrate.store.values import Values


class _Sandboxed(Stored):
    """A row of its own: an older version drops unknown fields when it writes the run's row."""

    sandbox: Sandbox | None


def newest_first(table: Table, workspace: str, *, before: str | None = None) -> Iterator[Run]:
    """Return a workspace's runs, newest first. Ids rise with time, so this is key order."""
    found = rows.scan(
        table,
        keys.workspace_partition(workspace),
        keys.RUNS,
        after=None if before is None else keys.RUNS + before,
        page_size=100,
        descending=True,
    )
    return (rows.decode(Run, row) for row in found)


def unfinished(table: Table, workspace: str | None = None) -> Iterator[RunRef]:
    """Return the runs that have not ended, of one workspace or of all."""
    found = rows.scan(table, keys.UNFINISHED, f"{workspace}#" if workspace else "")
    return (RunRef(*row.key.sort.split("#")) for row in found)


def unfinished_among(table: Table, workspace: str, run_ids: Sequence[str]) -> list[str]:
    """Return the ids of those of the given runs that exist and have not ended."""
    runs = rows.get_many(table, Run, [keys.run(RunRef(workspace, id_)) for id_ in run_ids])
    return [run.id for run in runs if run and not run.state.final]


def inbox(
    table: Table, workspace: str, after: str | None = None, run_id: str | None = None
) -> Iterator[tuple[RunRef, str]]:
    """Yield the run and step id of each inbox entry, the newest run first, or of one run's.

    The step id is empty for a run that waits as a whole.
    """
    partition, prefix = keys.inbox_partition(workspace), "" if run_id is None else f"{run_id}#"
    for row in rows.scan(table, partition, prefix, after=after, page_size=100, descending=True):
        run, _, step = row.key.sort.partition("#")
        yield RunRef(workspace, run), step


class RunStore:
    """The records of one run. They read the same after the run is archived."""

    def __init__(
        self, table: Table, blobs: Blobs, ref: RunRef, clock: Callable[[], datetime]
    ) -> None:
        self._ref = ref
        self.values = Values(blobs, ref)
        self.table = table = RunTable(table, self.values, ref, clock)
        self.events = Journal(table, ref, "events", Event)
        self.logs = Journal(table, ref, "logs", LogChunk)
        self.agent_records = AgentRecords(table, ref)
        self.environments = EnvironmentStore(table, ref)

    def run(self) -> Run:
        if not (run := self.table.read_run()):
            raise NotFound(f"There is no run {self._ref.id[:80]!r}. `orchestrate list` shows them.")
        return run

    def step(self, step_id: str) -> Step:
        if not (step := rows.get(self.table, Step, keys.step(self._ref, step_id))):
            raise NotFound(f"The run {self._ref.id} has no step {step_id!r}.")
        return step

    def steps(self, ids: Sequence[str]) -> list[Step | None]:
        """Return the steps in the order of `ids`, with None for one that does not exist."""
        return rows.get_many(self.table, Step, [keys.step(self._ref, id_) for id_ in ids])

    def all_steps(self) -> Iterator[Step]:
        found = rows.scan(self.table, keys.run_partition(self._ref), keys.STEPS)
        return (rows.decode(Step, row) for row in found)

    def listed(self) -> list[Step]:
        """Return the run's steps that are in the inbox."""
        start = keys.inbox_entry(self._ref, "")
        found = rows.scan(self.table, start.partition, start.sort)
        return list(filter(None, self.steps([at.key.sort.partition("#")[2] for at in found])))

    def ledger(self, scope: str) -> Ledger:
        return self.ledgers([scope])[0]

    def ledgers(self, scopes: Sequence[str]) -> list[Ledger]:
        if len(ledgers := self.existing_ledgers(scopes)) < len(scopes):
            raise NotFound(f"The run {self._ref.id} has lost the record of its progress.")
        return ledgers

    def existing_ledgers(self, scopes: Sequence[str]) -> list[Ledger]:
        """Return the ledgers of those scopes that have one yet."""
        found = rows.get_many(self.table, Ledger, [keys.ledger(self._ref, at) for at in scopes])
        return [ledger for ledger in found if ledger]

    def tally(self, foreach: str) -> Tally | None:
        return rows.get(self.table, Tally, keys.tally(self._ref, foreach))

    def receipt(self, cause: str) -> Receipt | None:
        return rows.get(self.table, Receipt, keys.receipt(self._ref, cause))

    def was_counted(self, cause: str) -> bool:
        """Return whether the write from `counted_write` was stored for `cause`."""
        return rows.get(self.table, Stored, keys.receipt(self._ref, cause)) is not None

    def counted_write(self, cause: str) -> Put:
        """Return a write that marks `cause` as counted, and fails if it was counted before."""
        return rows.put(keys.receipt(self._ref, cause), Stored())

    def commit(self, change: Change[Subject], also: Sequence[Put | Delete] = ()) -> Subject:
        """Write the record with its events and logs. Raise `Conflict` if it has changed since."""
        if not change.dirty:
            return change.record
        self.table.transact([*self.writes_of(change), *also])
        return rows.next_version(change.record)

    def writes_of(self, change: Change[Subject]) -> list[Put | Delete]:
        """Return all writes of a change: the record, its index entries, events and logs."""
        record: Step | Run = change.record
        before: Step | Run = change.before
        key = keys.step(self._ref, record.id) if isinstance(record, Step) else keys.run(self._ref)
        actions: list[Put | Delete] = [rows.put(key, record), *self._index_writes(before, record)]
        actions += change.also
        if isinstance(record, Step) and isinstance(before, Step):
            actions += offer_writes(self._ref.workspace, before, record)
        if isinstance(record, Run) and not record.version:
            awaited = (RunRef(record.workspace, id_) for id_ in record.after)
            actions += [rows.put(keys.dependent(ref, record.id), Stored()) for ref in awaited]
        if change.events:
            actions.append(
                self.events.outbox_write(change.events, change.now, record.id, record.version)
            )
        if change.logs:
            actions.append(
                self.logs.outbox_write(change.logs, change.now, record.id, record.version)
            )
        if isinstance(record, Run) and isinstance(before, Run) and before.waits != record.waits:
            entry = keys.inbox_entry(self._ref, "")
            actions.append(Delete(entry, 1) if before.waits else rows.put(entry, Stored()))
        return actions

    def sandbox(self) -> Sandbox | None:
        """Return what confines a local run's tasks, or None if that was not recorded."""
        stored = rows.get(self.table, _Sandboxed, keys.sandbox(self._ref))
        return stored.sandbox if stored else None

    def sandbox_write(self, sandbox: Sandbox | None) -> Put:
        stored = rows.get(self.table, _Sandboxed, key := keys.sandbox(self._ref))
        return rows.put(key, _Sandboxed(version=stored.version if stored else 0, sandbox=sandbox))

    def dependents(self) -> list[str]:
        """Return the ids of the runs that wait for this one."""
        found = rows.scan(self.table, keys.run_partition(self._ref), keys.DEPENDENTS)
        return [row.key.sort.removeprefix(keys.DEPENDENTS) for row in found]

    @retry_on_conflict
    def create_unless_present(self, change: Change[Step]) -> Step:
        # A conflict alone proves nothing: on DynamoDB it may be with a write that then failed.
        return self.steps([change.record.id])[0] or self.commit(change)

    def commit_once(self, cause: str, record: Ledger | Tally, receipt: Receipt, of: str) -> None:
        """Write the flow's new state, unless `cause` already has a receipt."""
        key = (keys.ledger if isinstance(record, Ledger) else keys.tally)(self._ref, of)
        self.table.transact(
            [rows.put(key, record), rows.put(keys.receipt(self._ref, cause), receipt)]
        )

    @retry_on_conflict
    def claim_steps(self, claimant: str, steps: int) -> bool:
        """Reserve steps under the run's limit, once per claimant. Return whether they fit."""
        total_key, own_key = keys.allowance(self._ref), keys.allowance(self._ref, claimant)
        total, own = rows.get_many(self.table, StepQuota, [total_key, own_key])
        if own:
            return True
        total = total or StepQuota(steps=0)
        if total.steps + steps > limits.STEPS:
            return False
        new_total = total.model_copy(update={"steps": total.steps + steps})
        self.table.transact(
            [rows.put(total_key, new_total), rows.put(own_key, StepQuota(steps=steps))]
        )
        return True

    def _index_writes(self, before: Step | Run, after: Step | Run) -> list[Put | Delete]:
        """Return the writes that update the inbox and the indexes of unfinished and ended runs."""

        def listed(record: Step | Run) -> bool:
            return record.listed if isinstance(record, Step) else not record.state.final

        was_listed = bool(before.version) and listed(before)
        if was_listed == listed(after):
            return []
        in_inbox = isinstance(after, Step)
        key = keys.inbox_entry(self._ref, after.id) if in_inbox else keys.unfinished(self._ref)
        actions: list[Put | Delete] = [Delete(key, 1) if was_listed else rows.put(key, Stored())]
        if not in_inbox and after.completed_at:
            actions.append(rows.put(keys.ended(self._ref, after.completed_at), Stored()))
        return actions
