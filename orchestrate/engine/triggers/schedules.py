"""Keep each schedule's series in step with its definition, and pause, resume and read it."""

import logging
import secrets
from collections.abc import Sequence
from functools import partial

from orchestrate.engine.core.failures import do_all
from orchestrate.engine.core.services import Services
from orchestrate.engine.triggers.fire_schedule import fire
from orchestrate.engine.workspace import catalog
from orchestrate.errors import NotFound, Unavailable
from orchestrate.model.catalog import Edit
from orchestrate.model.firings import ScheduleStatus, Series
from orchestrate.model.schedules import ScheduleType
from orchestrate.rules.scheduling.firing import new_series, redefined, with_pause
from orchestrate.rules.scheduling.stored_schedules import declared, schedule_in
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.series import (
    get_series,
    newest_firings,
    remove_series,
    save_series,
    timer_of,
)

logger = logging.getLogger(__name__)


def apply_edits(services: Services, workspace: str, edits: Sequence[Edit]) -> None:
    """Update the series and the timer of each schedule that the edits touch."""

    def update(id_: str) -> None:
        _move_timer(services, *_synchronise(services, workspace, id_))

    ids = dict.fromkeys(at.id for at in edits if schedule_in(at.before) or schedule_in(at.after))
    do_all(partial(update, id_) for id_ in ids)


def set_paused(services: Services, workspace: str, id_: str, paused: bool) -> ScheduleStatus:
    @retry_on_conflict
    def write() -> tuple[Series, Series]:
        old = _existing(services, workspace, id_)
        return old, save_series(services.table, old, with_pause(old, paused, services.clock()))

    _move_timer(services, *write())
    return status_of(services, workspace, id_, limit=1)


def status_of(services: Services, workspace: str, id_: str, *, limit: int) -> ScheduleStatus:
    series = _existing(services, workspace, id_)
    return ScheduleStatus(
        id=series.id,
        paused=series.paused,
        next_at=None if series.paused else series.next_at,
        firings=newest_firings(services.table, series, limit),
    )


def _existing(services: Services, workspace: str, id_: str) -> Series:
    # No id is empty or this long, and the table would refuse such a key.
    if not (series := get_series(services.table, workspace, id_[:130] or "-")):
        raise NotFound(
            f"There is no schedule {id_[:130]!r}. `orchestrate schedule list` shows them."
        )
    return series


@retry_on_conflict
def _synchronise(
    services: Services, workspace: str, id_: str
) -> tuple[Series | None, Series | None]:
    """Make a series match its schedule's definition. Return the series before and after."""
    old = get_series(services.table, workspace, id_)
    # Read the catalogue after the series: an older catalogue could undo a pause or fire again.
    schedule, now = declared(catalog.current(services, workspace), id_), services.clock()
    if schedule is None:
        if old:
            remove_series(services.table, old)
        return old, None
    series = old or new_series(workspace, schedule, secrets.token_hex(8), now)
    new = redefined(series, schedule, now)
    return old, new if new == old else save_series(services.table, old, new)


def _move_timer(services: Services, old: Series | None, new: Series | None) -> None:
    """Replace the old series' timer with the new one's. Fire a one-off that is already due."""
    before, after = timer_of(old), timer_of(new)
    one_off = new and new.timing.type is not ScheduleType.TIME_BASED
    try:
        if after and one_off and after.at <= services.clock():
            fire(services, after)  # fired here, so that `immediate` works without `serve`
        elif after and services.timers:
            services.timers.arm(after)
        if before and before != after and services.timers:
            services.timers.disarm(before)
    except Unavailable as error:
        # The definition is stored, so to report a failure would mislead.
        logger.warning("Left a schedule's timer to the sweep: %s", error, exc_info=True)
