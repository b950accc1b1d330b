"""The runs that this process executes: claiming them, resuming them, and letting them go."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from orchestrate.engine.coordinator import coordinate
from orchestrate.engine.core.executions import start_first_chain
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.engine.runs.recovery import take_over, unpark
from orchestrate.engine.runs.sandboxes import set_sandbox
from orchestrate.errors import Refused
from orchestrate.local.asl import Interpreter
from orchestrate.local.containers import LocalContainers
from orchestrate.local.ownership import Claim, Ownership
from orchestrate.model.records import RunRef, Sandbox
from orchestrate.model.states import RunState
from orchestrate.ports import Machine


class OwnedRuns:
    """Keeps a run's lock and its executions together, so that exactly one process executes it."""

    def __init__(
        self,
        services: Services,
        locks: Ownership,
        interpreter: Interpreter,
        containers: LocalContainers,
    ) -> None:
        self._services = services
        self._locks = locks
        self._interpreter = interpreter
        self._containers = containers
        # Whoever needs both takes `_coordinating` first.
        self._coordinating = threading.RLock()
        self.claiming = threading.RLock()

    def claim(self, run: RunRef) -> bool:
        """Take ownership of a run, and return False if another process has it.

        A run that its last owner left unfinished is resumed.
        """
        with self.claiming:
            claim = self._locks.claim(run)
            if claim in (Claim.INHERITED, Claim.UNPARKED):
                self.resume(run, claim)
            return claim is not Claim.REFUSED

    def resume(self, ref: RunRef, claim: Claim) -> None:
        """Start the executions of a run that was just claimed. If that fails, let it go again."""
        run = load_run(self._services, ref)
        try:
            if (record := run.store.run()).state.moving:
                self.sandbox_of(ref)
            if record.state is RunState.PENDING or claim is Claim.HELD:
                start_first_chain(self._services, record)  # its owner left before starting it
            elif claim is Claim.UNPARKED and record.state.moving:
                unpark(run)
            else:
                take_over(run)
        except Exception:
            # If it were kept, the sweep would count its dead attempts as crashes.
            self._interpreter.forget(ref)
            self._locks.release(ref, parked=claim is Claim.UNPARKED)
            raise

    def start(self, machine: Machine, name: str, payload: Mapping[str, Any]) -> bool:
        """Start an execution here, and return False if another process has its run."""
        with self.claiming:
            if claimed := self.claim(RunRef(**payload["run"])):
                self._interpreter.start(machine, name, payload)
            return claimed

    def coordinate(self, call: dict[str, Any]) -> dict[str, Any]:
        """Carry out a state machine's call, unless its run has just been let go."""
        with self._coordinating:
            return coordinate(self._services, call) if RunRef(**call["run"]) in self._locks else {}

    def release_if_finished(self, ref: RunRef) -> bool:
        """Wrap up and let go of a run that has ended, and return whether it has."""
        run = load_run(self._services, ref)
        record = run.store.run()
        if not record.state.final:
            return False
        queue_deliveries(run)  # before `serve` loses track of it
        run.store.events.collect()  # adds its end to the totals
        return self._release_if(ref, lambda: run.store.run().state.final, finished=True)

    def release_if_parked(self, ref: RunRef, park: Callable[[], bool]) -> bool:
        """Let go of a run if `park` returns True."""
        queue_deliveries(load_run(self._services, ref))
        return self._release_if(ref, park, finished=False)

    def sandbox_of(self, ref: RunRef) -> Sandbox:
        """Return what confines the run's tasks. A run stored without that is given a sandbox."""
        run = load_run(self._services, ref)
        return run.store.sandbox() or self._choose_sandbox(run)

    def _choose_sandbox(self, run: RunContext) -> Sandbox:
        # The run may have been sandboxed, so this process's --no-sandbox is not for it.
        sandbox = self._containers.sandbox
        if sandbox is Sandbox.NONE:
            with suppress(Refused):
                self._containers.check(confined := self._containers.confined)
                sandbox = confined
        how = (
            "without a sandbox, as none works here" if sandbox is Sandbox.NONE else f"in {sandbox}"
        )
        set_sandbox(run, sandbox, f"The run does not record its sandbox, and goes on {how}.")
        return sandbox

    def _release_if(self, run: RunRef, allowed: Callable[[], bool], *, finished: bool) -> bool:
        with self._coordinating, self.claiming:
            if released := allowed():
                self._interpreter.forget(run)
                self._locks.release(run, finished=finished, parked=not finished)
            return released
