"""The executions port, in memory. Nothing is durable: after a restart the sweep starts afresh."""

import json
import threading
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from orchestrate.errors import Refused
from orchestrate.local.asl.agenda import Agenda, Coroutine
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


class Interpreter:
    """Runs state machines in this process.

    One thread drives it, with `serve` or `run_ready`; `invoke` and `on_end` run on that thread.
    Neither runs under a lock, so both may call `start` and `wake`, as may any other thread. An
    exception from `on_end` reaches the driver, which can carry on by calling again.
    """

    def __init__(
        self,
        machines: Mapping[str, dict[str, Any]],
        invoke: Callable[[dict[str, Any]], Any],
        clock: Callable[[], datetime],
        on_end: Callable[[Ended], None],
    ) -> None:
        self._flows = compile_machines(machines)
        self._on_end = on_end
        self._agenda = Agenda(clock)
        self._host = Host(self._agenda, clock, invoke, self._start)
        self._lock = threading.Lock()
        # Per machine, each name that a caller chose: its input while it runs, and None afterwards.
        self._names: dict[str, dict[str, str | None]] = {machine: {} for machine in machines}
        self._running = 0

    @property
    def running(self) -> int:
        return self._running

    def start(self, machine: Machine, name: str, payload: Mapping[str, Any]) -> None:
        if machine not in self._flows:
            raise Refused(f"There is no machine {machine!r}. Use {' or '.join(self._flows)}.")
        try:
            self._start(machine, check_name(name), _encode_argument(payload))
        except Failure as failure:
            if failure.error != ALREADY_EXISTS:
                raise Refused(failure.cause) from None

    def wake(self, token: str, payload: Mapping[str, Any]) -> None:
        self._agenda.answer(token, _encode_argument(payload))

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

    def _start(self, machine: str, name: str | None, payload: str) -> str:
        names = self._names[machine]
        with self._lock:
            if name is None:
                name = str(uuid.uuid4())
            elif name not in names:
                names[name] = payload
            elif names[name] == payload:
                return _arn(machine, name)
            else:
                raise Failure(ALREADY_EXISTS, f"{_arn(machine, name)} exists. Use another name.")
            self._running += 1
        self._agenda.put(self._execute(machine, name, payload))
        return _arn(machine, name)

    def _execute(self, machine: str, name: str, payload: str) -> Coroutine:
        execution = Execution(self._host, _arn(machine, name))
        error, cause = None, ""
        try:
            yield from execution.run(self._flows[machine], json.loads(payload))
        except Failure as failure:
            error, cause = failure.error, failure.cause
        with self._lock:
            self._running -= 1
            if name in self._names[machine]:
                self._names[machine][name] = None
        input_ = json.loads(payload)
        self._on_end(
            Ended(machine, name, input_, error, cause, execution.events, execution.transitions)
        )


def _arn(machine: str, name: str) -> str:
    return f"arn:aws:states:local:000000000000:execution:{machine}:{name}"


def _encode_argument(payload: Mapping[str, Any]) -> str:
    try:
        return encode(dict(payload), "payload")
    except Failure as failure:
        raise Refused(failure.cause) from None
    except (TypeError, ValueError) as error:
        raise Refused(f"The payload is not JSON: {error}. Pass plain values.") from error
