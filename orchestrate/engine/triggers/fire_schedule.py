"""Fire a schedule in two writes: the first decides what is due, the second records the run.

Any caller that finds an unrecorded decision carries it out. The run's idempotency key is its
scheduled time, so only one run starts however many callers do.
"""

from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.runs import start_stored
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.engine.workspace import catalog
from orchestrate.errors import NotFound, OrchestrateError, Unavailable
from orchestrate.model.firings import Firing, FiringOutcome, PendingStart, Series
from orchestrate.model.records import RunRef
from orchestrate.ports import Timer
from orchestrate.rules.scheduling.firing import tick
from orchestrate.rules.scheduling.stored_schedules import declared
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.runs import unfinished_among
from orchestrate.store.series import get_series, save_series, timer_of

_REASON_CHARACTERS = 500


def fire(services: Services, timer: Timer) -> None:
    """Do what is due, and arm the next timer. For a repeated or outdated timer nothing is due."""
    series = _decide(services, timer)
    if series and series.owed:
        series = _record(services, series, _start(services, series, series.owed))
    if services.timers and (next_timer := timer_of(series)):
        services.timers.arm(next_timer)


@retry_on_conflict
def _decide(services: Services, timer: Timer) -> Series | None:
    """Store what the schedule's time leads to, if it is due, and return the series."""
    series, now = get_series(services.table, timer.workspace, timer.schedule), services.clock()
    if not series or series.owed or not series.due_at or series.due_at > now:
        return series
    unfinished = unfinished_among(services.table, series.workspace, series.runs)
    return save_series(services.table, series, *tick(series, unfinished, now))


def _start(services: Services, series: Series, owed: PendingStart) -> Firing:
    """Cancel the runs that this firing replaces, start its run, and return the outcome."""
    workspace, actor = series.workspace, f"schedule:{series.id}"
    try:
        if not (schedule := declared(catalog.current(services, workspace), series.id)):
            raise NotFound("The schedule has been deleted.")
        for earlier in owed.replaces:
            cancel_run(load_run(services, RunRef(workspace, earlier)), actor)
        run = start_stored.start_stored(
            services,
            workspace,
            schedule.target,
            schedule.input,
            actor=actor,
            idempotency=IdempotencyKey(
                workspace, f"schedule#{series.token}#{owed.at.timestamp():.0f}", ""
            ),
            behind=owed.after,
        )
    except Unavailable:
        raise  # the decision stays stored, so a later call tries again
    except OrchestrateError as error:
        reason = str(error)[:_REASON_CHARACTERS]
        return Firing(
            at=owed.at, outcome=FiringOutcome.FAILED, reason=reason, recorded_at=services.clock()
        )
    return Firing(
        at=owed.at, outcome=FiringOutcome.STARTED, run=run.id, recorded_at=services.clock()
    )


@retry_on_conflict
def _record(services: Services, decided: Series, firing: Firing) -> Series | None:
    """Store the firing and clear the decision, unless another caller has done so."""
    series = get_series(services.table, decided.workspace, decided.id)
    if not series or (series.token, series.owed) != (decided.token, decided.owed):
        return series
    runs = (*series.runs, firing.run) if firing.run else series.runs
    updated = series.model_copy(update={"owed": None, "runs": runs})
    return save_series(services.table, series, updated, [firing])
