"""Move runs that ended long ago out of the table. They are archived first, and still open."""

from datetime import datetime, timedelta
from itertools import chain, islice

from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.model.records import Run, RunRef
from orchestrate.ports import TRANSACTION_ACTIONS, Delete, Table
from orchestrate.store import keys, rows
from orchestrate.store.archive import packed
from orchestrate.store.change import Change

DEFAULT_DAYS = 30
_RUNS_PER_PASS = 100


def retention_from(days: str | None) -> timedelta:
    if not days:
        return timedelta(days=DEFAULT_DAYS)
    if not (days.isascii() and days.isdigit() and 1 <= int(days) <= 36_500):
        raise Refused(f"The retention is {days!r} days. Give a whole number from 1 to 36500.")
    return timedelta(days=int(days))


def archive_old_runs(services: Services, retention: timedelta) -> None:
    cutoff = services.clock() - retention
    for entry in islice(rows.scan(services.table, keys.ENDED, "", page_size=20), _RUNS_PER_PASS):
        ended_at, workspace, run_id = entry.key.sort.split("#")
        if datetime.fromisoformat(ended_at) > cutoff:
            return
        _archive(load_run(services, RunRef(workspace, run_id)), datetime.fromisoformat(ended_at))
        _delete_some(services.table, keys.ENDED, entry.key.sort)


def _archive(run: RunContext, ended_at: datetime) -> None:
    """Each stage may be repeated. The rows go only once the run names a blob that has them all."""
    table, record = run.services.table, run.store.run()
    if record.completed_at != ended_at:
        return  # it was retried, and is listed again by its new end
    partitions = keys.archived_partitions(run.ref)
    if record.archive is None:
        run.store.events.collect()
        run.store.logs.collect()
        everything = chain.from_iterable(rows.scan(table, at, "") for at in partitions)
        blob = run.values.put_blob(packed(everything))

        def name_it(change: Change[Run]) -> None:
            if change.record.completed_at == ended_at and change.record.archive is None:
                change.set(archive=blob)

        if run.change_run(name_it).archive is None:
            return
    if run.services.volumes:  # only now, since until it was archived it could be retried
        run.services.volumes.discard_volumes(*run.ref)
    while _delete_some(table, keys.inbox_partition(run.ref.workspace), f"{run.ref.id}#"):
        pass
    for partition in partitions:
        while _delete_some(table, partition, ""):
            pass


@rows.retry_on_conflict
def _delete_some(table: Table, partition: str, prefix: str) -> bool:
    page = table.query(partition, prefix, limit=TRANSACTION_ACTIONS)
    if page.rows:
        table.transact([Delete(row.key, row.version) for row in page.rows])
    return bool(page.rows or page.after)
