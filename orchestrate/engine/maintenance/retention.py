"""Archive runs that ended long ago: their rows move to a blob, and they can still be read."""

from datetime import datetime, timedelta
from itertools import islice

from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.model.records import Run
from orchestrate.store import archive
from orchestrate.store.change import Change

DEFAULT_DAYS = 30
_RUNS_PER_PASS = 100


def retention_from(days: str | None) -> timedelta:
    """Parse the retention setting, a number of days. An empty one gives the default."""
    if not days:
        return timedelta(days=DEFAULT_DAYS)
    # Readers rely on the minimum of one day: see `RunTable`.
    if not (days.isascii() and days.isdigit() and 1 <= int(days) <= 36_500):
        raise Refused(f"The retention is {days!r} days. Give a whole number from 1 to 36500.")
    return timedelta(days=int(days))


def archive_old_runs(services: Services, retention: timedelta) -> None:
    """Archive the runs that ended at least `retention` ago, a limited number per call.

    A run that cannot be archived goes behind the others, and the next call tries it again.
    """
    cutoff = services.clock() - retention
    for ref, listed_at in list(islice(archive.ended_by(services.table, cutoff), _RUNS_PER_PASS)):
        with logging_failure("Could not archive the run %s", ref.id):
            _archive(load_run(services, ref), listed_at)
            archive.remove_from_ended(services.table, ref, listed_at)
            continue
        archive.postpone(services.table, ref, listed_at, cutoff)


def _archive(run: RunContext, listed_at: datetime) -> None:
    """Move a run's rows to a blob, and discard its volumes. Each stage is safe to repeat.

    The rows are deleted only once the run names a blob that has them all.
    """
    table, record = run.services.table, run.store.run()
    if (ended_at := record.completed_at) is None or ended_at > listed_at:
        return  # it was retried, and is listed again by its new end
    if record.archive is None:
        run.store.events.collect()
        run.store.logs.collect()
        blob = run.values.put_blob(archive.pack(table, run.ref))

        def set_archive(change: Change[Run]) -> None:
            if change.record.completed_at == ended_at and change.record.archive is None:
                change.set(archive=blob)

        if run.change_run(set_archive).archive is None:
            return
    if run.services.volumes:  # not earlier: until it is archived, the run can be retried
        run.services.volumes.discard_volumes(*run.ref)
    archive.delete_rows(table, run.ref)
