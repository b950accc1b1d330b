"""A container has ended without its runner having said how the attempt went."""

from orchestrate.engine.attempts.quota_queue import call_next
from orchestrate.engine.capacity.container_reuse import reclaim
from orchestrate.engine.core.run_context import open_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.steps.after_change import follow_up
from orchestrate.engine.steps.outcomes import settle_attempt
from orchestrate.model.records import RunRef, Step
from orchestrate.ports import Stopped
from orchestrate.rules.attempts.escalation import crash
from orchestrate.store.change import Change


def container_stopped(services: Services, stopped: Stopped) -> None:
    """Most containers end after their attempt was settled, and then this changes nothing."""
    lease = stopped.lease
    run = open_run(services, RunRef(lease.workspace, lease.run))
    step_id, epoch = reclaim(run, lease)

    def settle(change: Change[Step]) -> None:
        if change.record.epoch == epoch and change.record.in_flight:
            setback = crash(stopped.reason, stopped.remedy, final=stopped.final)
            settle_attempt(run, change, setback, {})

    follow_up(run, step := run.change_step(step_id, settle))
    call_next(services, spot=run.container(step).spot)
