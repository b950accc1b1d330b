"""Runs the states of one execution. It is a generator, so a waiting execution needs no thread."""

import json
import logging
import random
import re
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, TypeVar

from orchestrate.errors import OrchestrateError
from orchestrate.local.asl.agenda import Agenda, Pause
from orchestrate.local.asl.failures import INVALID_NAME, RUNTIME, TIMEOUT, Failure, handler_failure
from orchestrate.local.asl.paths import EXECUTION_ID, MAP_ITEM, TASK_TOKEN, ReferencePath
from orchestrate.local.asl.payloads import encode
from orchestrate.local.asl.states import Choice, Flow, Map, Pass, Retrier, State, Task, Wait

HISTORY_EVENTS = 25_000

_NAME = re.compile(r"[A-Za-z0-9_-]{1,80}")
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")

logger = logging.getLogger(__name__)

T = TypeVar("T")
Steps = Generator[Pause | None, None, T]


@dataclass(frozen=True)
class Host:
    """The services that an execution uses.

    `start_child` takes a machine, a name or None, and JSON.
    """

    agenda: Agenda
    clock: Callable[[], datetime]
    invoke: Callable[[dict[str, Any]], Any]
    start_child: Callable[[str, str | None, str], str]


class Execution:
    """One run of a state machine.

    `events` counts the history events that Step Functions would record. No history is kept.
    """

    def __init__(self, host: Host, arn: str) -> None:
        self._host = host
        self._context = {EXECUTION_ID: arn}
        self.events = 2  # ExecutionStarted, and the event that will end it
        self.transitions = 0

    def run(self, flow: Flow, data: Any) -> Steps[Any]:
        name: str | None = flow.start_at
        while name is not None:
            state = flow.states[name]
            self._count_events(1)  # StateEntered
            self.transitions += 1
            try:
                data, name = yield from self._run_state(state, data)
            except Failure as failure:
                if failure.error != RUNTIME:
                    raise
                raise Failure(RUNTIME, f"In the state {name}: {failure.cause}") from None
            self._count_events(1)  # StateExited
            yield None
        return data

    def _run_state(self, state: State, data: Any) -> Steps[tuple[Any, str | None]]:
        """Run one state. Return its output, and the name of the next state."""
        match state.action:
            case Choice() as choice:
                return state.output_path.read(data), _choose(choice, state.next, data)
            case Wait(timestamp_path):
                yield self._host.agenda.open(_timestamp(timestamp_path, data))
                return state.output_path.read(data), state.next
            case Pass(parameters):
                result = parameters(data, self._context) if parameters else data
                return _output(state, data, result), state.next
            case work:
                return (yield from self._retrying(state, work, data))

    def _retrying(self, state: State, work: Task | Map, data: Any) -> Steps[tuple[Any, str | None]]:
        delays: dict[Retrier, list[float]] = {}
        while True:
            try:
                steps = self._task(work, data) if isinstance(work, Task) else self._map(work, data)
                return _output(state, data, (yield from steps)), state.next
            except Failure as failure:
                delay = _retry_delay(state, failure, delays)
                if delay is None:
                    return _catch(state, failure, data)
            self.transitions += 1
            yield self._pause(delay)

    def _task(self, task: Task, data: Any) -> Steps[Any]:
        if task.token_timeout_seconds is None:
            self._count_events(3)  # TaskScheduled, TaskStarted, and its outcome
            return self._call(task, task.parameters(data, self._context))
        self._count_events(4)  # the same three, and TaskSubmitted
        # The pause starts before the call, because the answer can arrive before the call returns.
        pause = self._pause(task.token_timeout_seconds)
        try:
            self._call(task, task.parameters(data, {**self._context, TASK_TOKEN: pause.token}))
        except Failure:
            self._host.agenda.close(pause)
            if pause.answer is None:
                raise
        yield pause
        if pause.answer is None:
            raise Failure(TIMEOUT, f"No answer came in {task.token_timeout_seconds} seconds.")
        answer = json.loads(pause.answer)
        if "Error" in answer:
            raise Failure(answer["Error"], answer["Cause"])
        return answer

    def _call(self, task: Task, parameters: dict[str, Any]) -> dict[str, Any]:
        field = "Input" if task.machine else "Payload"
        if not isinstance(parameters[field], dict):
            raise Failure(RUNTIME, f"The {field} is {parameters[field]!r:.200}, not an object.")
        request = encode(parameters[field], field)
        if task.machine:
            name = check_name(parameters["Name"]) if "Name" in parameters else None
            return {"ExecutionArn": self._host.start_child(task.machine, name, request)}
        try:
            reply = self._host.invoke(json.loads(request))
        except Exception as error:
            if not isinstance(error, OrchestrateError):  # a failure keeps only the message
                logger.warning("A call of a state machine failed: %s", error, exc_info=True)
            raise handler_failure(type(error).__name__, error) from None
        try:
            return {"Payload": json.loads(encode(reply, "handler's reply"))}
        except (TypeError, ValueError) as error:
            raise handler_failure("Runtime.MarshalError", error) from None

    def _map(self, action: Map, data: Any) -> Steps[list[Any]]:
        items = action.items_path.read(data)
        if not isinstance(items, list):
            raise Failure(RUNTIME, f"{action.items_path.text} is {items!r:.200}, not a list.")
        self._count_events(2)  # MapStateStarted, and its outcome
        results = []
        for item in items:
            self._count_events(2)  # MapIterationStarted, and its outcome
            if action.item_selector:
                item = action.item_selector(data, {**self._context, MAP_ITEM: item})
                encode(item, "iteration's input")
            results.append((yield from self.run(action.processor, item)))
        encode(results, "Map's result")
        return results

    def _pause(self, seconds: float) -> Pause:
        return self._host.agenda.open(self._host.clock() + timedelta(seconds=seconds))

    def _count_events(self, events: int) -> None:
        self.events += events
        if self.events > HISTORY_EVENTS:
            self.events = HISTORY_EVENTS
            raise Failure(
                RUNTIME,
                f"The execution reached the limit of {HISTORY_EVENTS} history events. "
                "Hand over to a new execution before that.",
            )


def check_name(name: object) -> str:
    if isinstance(name, str) and _NAME.fullmatch(name):
        return name
    raise Failure(INVALID_NAME, f"{name!r} cannot name an execution. Use 1 to 80 of A-Za-z0-9_-.")


def _output(state: State, data: Any, result: Any) -> Any:
    output = state.output_path.read(_merge(state.result_path, data, result))
    if output is not data:
        encode(output, "state's output")
    return output


def _merge(result_path: ReferencePath | None, data: Any, result: Any) -> Any:
    return result_path.write(data, result) if result_path else data


def _retry_delay(
    state: State, failure: Failure, delays: dict[Retrier, list[float]]
) -> float | None:
    """Return the seconds until the next retry, or None if there is none.

    Only the first matching retrier counts. `delays` records each retrier's waits so far.
    """
    retrier = next((each for each in state.retriers if failure.matches(each.errors)), None)
    if retrier is None:
        return None
    earlier = delays.setdefault(retrier, [])
    if len(earlier) >= retrier.max_attempts:
        return None
    grown = earlier[-1] * retrier.backoff_rate if earlier else retrier.interval_seconds
    delay = min(grown, retrier.max_delay_seconds)
    earlier.append(delay)
    return random.uniform(0, delay) if retrier.jitter else delay


def _catch(state: State, failure: Failure, data: Any) -> tuple[Any, str]:
    for catcher in state.catchers:
        if failure.matches(catcher.errors):
            report = {"Error": failure.error, "Cause": failure.cause}
            output = _merge(catcher.result_path, data, report)
            encode(output, "state's output")
            return output, catcher.next
    raise failure


def _choose(choice: Choice, default: str | None, data: Any) -> str:
    for rule in choice.rules:
        get = rule.variable.read if isinstance(rule.expected, str) else rule.variable.is_present
        if get(data) == rule.expected:
            return rule.next
    if default is None:
        raise Failure(RUNTIME, f"No rule matches {data!r:.200}, and there is no Default.")
    return default


def _timestamp(path: ReferencePath, data: Any) -> datetime:
    """Read a Wait's timestamp, keeping fractions of a second.

    AWS drops the fraction, so there a Wait can end up to a second early.
    """
    text = path.read(data)
    if isinstance(text, str) and _TIMESTAMP.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    raise Failure(RUNTIME, f"{path.text} is {text!r:.200}, not an RFC 3339 timestamp.")
