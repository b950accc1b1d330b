"""The executions port, in memory. Nothing is durable: after a restart the sweep starts afresh."""

import json
import threading
import uuid
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

from orchestrate.errors import Refused
from orchestrate.local.asl.agenda import Agenda, Coroutine, Pause
from orchestrate.local.asl.definition import compile_machines
from orchestrate.local.asl.execution import Execution, Host, check_name
from orchestrate.local.asl.failures import ALREADY_EXISTS, Failure
from orchestrate.local.asl.payloads import encode
from orchestrate.ports import Machine


@dataclass(frozen=True)
class Ended:
    """The outcome of an execution.

    `error` is None after success. `transitions` counts the states entered and the retries.
    """

    machine: str
    name: str
    input: dict[str, Any]
    error: str | None
    cause: str
    events: int
    transitions: int


@dataclass
class _Family:
    """The executions that are forgotten together, and their children."""

    # For each machine and name that a caller chose: its input while it runs, and None afterwards.
    names: dict[tuple[str, str], str | None] = field(default_factory=dict)
    pauses: dict[str, Pause] = field(default_factory=dict)  # by token
    forgotten: bool = False


class Interpreter:
    """Runs state machines in this process.

    One thread drives it, with `serve` or `run_ready`; `invoke` and `on_end` run on that thread.
    Neither runs under a lock, so both may call `start` and `wake`, as may any other thread. An
    exception from `on_end` reaches the driver, which can carry on by calling again.

    `family_of` takes an execution's input, and returns the key by which `forget` finds it.
    """

    def __init__(
        self,
        machines: Mapping[str, dict[str, Any]],
        invoke: Callable[[dict[str, Any]], Any],
        clock: Callable[[], datetime],
        on_end: Callable[[Ended], None],
        family_of: Callable[[Mapping[str, Any]], Hashable] = lambda _: None,
    ) -> None:
        self._flows = compile_machines(machines)
        self._on_end = on_end
        self._agenda = Agenda(clock)
        self._host_with = partial(Host, self._agenda, clock, invoke)
        self._family_of = family_of
        self._lock = threading.Lock()
        self._families: dict[Hashable, _Family] = {}
        self._running = 0

    @property
    def running(self) -> int:
        return self._running

    def start(self, machine: Machine, name: str, payload: Mapping[str, Any]) -> None:
        if machine not in self._flows:
            raise Refused(f"There is no machine {machine!r}. Use {' or '.join(self._flows)}.")
        with self._lock:
            family = self._families.setdefault(self._family_of(payload), _Family())
        try:
            self._start(family, machine, check_name(name), _encode_argument(payload))
        except Failure as failure:
            if failure.error != ALREADY_EXISTS:
                raise Refused(failure.cause) from None

    def wake(self, token: str, payload: Mapping[str, Any]) -> None:
        self._agenda.answer(token, _encode_argument(payload))

    def forget(self, key: Hashable) -> None:
        """Drop a family's executions and free their names. `on_end` does not hear of them.

        One that is in the middle of a state finishes that state.
        """
        with self._lock:
            if not (family := self._families.pop(key, None)):
                return
            family.forgotten = True
            pauses = list(family.pauses.values())
        for pause in pauses:
            self._agenda.close(pause)

    def issued(self, token: str) -> bool:
        """Return whether this interpreter issued the token, and not another process's."""
        return self._agenda.issued(token)

    def run_ready(self) -> datetime | None:
        """Run the ready executions, one state each in turn, until all wait.

        Return when the next timer is due.
        """
        while coroutine := self._agenda.take():
            try:
                pause = next(coroutine)
            except StopIteration:
                continue
            self._agenda.put(coroutine, pause)
        return self._agenda.next_due()

    def serve(self) -> None:
        while not self._agenda.stopped:
            self._agenda.sleep(self.run_ready())

    def stop(self) -> None:
        """Stop for good after the current state. This may be called before `serve`."""
        self._agenda.stop()

    def _start(self, family: _Family, machine: str, name: str | None, payload: str) -> str:
        names = family.names
        with self._lock:
            if name is None:
                name = str(uuid.uuid4())
            elif (machine, name) not in names:
                names[machine, name] = payload
            elif names[machine, name] == payload:
                return _arn(machine, name)
            else:
                raise Failure(ALREADY_EXISTS, f"{_arn(machine, name)} exists. Use another name.")
            self._running += 1
        self._agenda.put(self._execute(family, machine, name, payload))
        return _arn(machine, name)

    def _execute(self, family: _Family, machine: str, name: str, payload: str) -> Coroutine:
        execution = Execution(self._host_with(partial(self._start, family)), _arn(machine, name))
        error, cause = None, ""
        try:
            yield from self._until_forgotten(
                family, execution.run(self._flows[machine], json.loads(payload))
            )
        except Failure as failure:
            error, cause = failure.error, failure.cause
        with self._lock:
            self._running -= 1
            if (machine, name) in family.names:
                family.names[machine, name] = None
        if family.forgotten:
            return
        input_ = json.loads(payload)
        self._on_end(
            Ended(machine, name, input_, error, cause, execution.events, execution.transitions)
        )

    def _until_forgotten(self, family: _Family, steps: Coroutine) -> Coroutine:
        for pause in () if family.forgotten else steps:
            if pause:
                with self._lock:
                    family.pauses[pause.token] = pause
            if not family.forgotten:
                yield pause
            if pause:
                with self._lock:
                    del family.pauses[pause.token]
            if family.forgotten:
                if pause:
                    self._agenda.close(pause)
                return


def _arn(machine: str, name: str) -> str:
    return f"arn:aws:states:local:000000000000:execution:{machine}:{name}"


def _encode_argument(payload: Mapping[str, Any]) -> str:
    try:
        return encode(dict(payload), "payload")
    except Failure as failure:
        raise Refused(failure.cause) from None
    except (TypeError, ValueError) as error:
        raise Refused(f"The payload is not JSON: {error}. Pass plain values.") from error
