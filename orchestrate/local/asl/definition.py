"""Compiles a definition, and refuses whatever would not run here as it runs on AWS."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from orchestrate.errors import Refused
from orchestrate.local.asl.failures import ALL
from orchestrate.local.asl.paths import (
    EXECUTION_ID,
    MAP_ITEM,
    TASK_TOKEN,
    ReferencePath,
    Template,
    compile_path,
    compile_template,
)
from orchestrate.local.asl.states import (
    Action,
    Catcher,
    Choice,
    Flow,
    Map,
    Pass,
    Retrier,
    Rule,
    State,
    Task,
    Wait,
)

Json = Mapping[str, Any]

_YEAR_SECONDS = 365 * 24 * 3600
_MAX_NUMBER = 99_999_999
_STATE_NAME_CHARACTERS = 80
_RESOURCE = re.compile(
    r"arn:(?:aws|\$\{Partition\}):states:::(lambda:invoke|states:startExecution)"
    r"(\.waitForTaskToken)?"
)
_FUNCTION = "${Coordinator}"
_WORK_FIELDS = {"Next", "End", "ResultPath", "Retry", "Catch"}
_STATE_FIELDS = {
    "Task": _WORK_FIELDS | {"Resource", "Parameters", "TimeoutSeconds"},
    "Map": _WORK_FIELDS | {"ItemProcessor", "ItemsPath", "ItemSelector", "MaxConcurrency"},
    "Pass": {"Next", "End", "ResultPath", "Parameters"},
    "Wait": {"Next", "End", "TimestampPath"},
    "Choice": {"Choices", "Default"},
    "Succeed": set(),
}
_RETRIER_FIELDS = {
    "Comment",
    "ErrorEquals",
    "IntervalSeconds",
    "MaxAttempts",
    "BackoffRate",
    "MaxDelaySeconds",
    "JitterStrategy",
}
_CATCHER_FIELDS = {"Comment", "ErrorEquals", "Next", "ResultPath"}
_KINDS = {str: "a string", bool: "true or false", list: "a list", dict: "an object"}


def compile_machines(definitions: Mapping[str, Json]) -> dict[str, Flow]:
    flows = {}
    for name, definition in definitions.items():
        with _error_prefix(f"State machine {name}"):
            _check_fields(definition, {"Comment", "StartAt", "States"})
            flows[name] = _Compiler(definitions).flow(definition, in_map=False)
    return flows


class _Compiler:
    def __init__(self, machines: Collection[str]) -> None:
        self._machine_by_arn = {f"${{{name.capitalize()}Machine}}": name for name in machines}
        self._state_names: set[str] = set()

    def flow(self, source: Json, in_map: bool) -> Flow:
        sources = _required(source, "States", dict)
        states = {}
        for name in sources:
            with _error_prefix(f"state {name}"):
                if name in self._state_names or not 0 < len(name) <= _STATE_NAME_CHARACTERS:
                    raise Refused(
                        f"Give the state a name of 1 to {_STATE_NAME_CHARACTERS} characters "
                        "that is unique in the machine."
                    )
                self._state_names.add(name)
                states[name] = self._state(_required(sources, name, dict), in_map)
        flow = Flow(_required(source, "StartAt", str), states)
        _check_transitions(flow)
        return flow

    def _state(self, source: Json, in_map: bool) -> State:
        kind = _one_of(source, "Type", _STATE_FIELDS)
        _check_fields(source, _STATE_FIELDS[kind] | {"Type", "Comment", "OutputPath"})
        action = self._action(kind, source)
        waits = isinstance(action, Wait) or (
            isinstance(action, Task) and action.token_timeout_seconds is not None
        )
        if in_map and waits:
            raise Refused(
                "A Wait or a waitForTaskToken inside a Map is not supported, because iterations "
                "run one after another. Wait in an execution that the Map starts."
            )
        return State(
            action=action,
            next=_next(kind, source),
            result_path=_result_path(source),
            output_path=_path(source, "OutputPath"),
            retriers=tuple(map(_retrier, _error_handlers(source, "Retry"))),
            catchers=tuple(map(_catcher, _error_handlers(source, "Catch"))),
        )

    def _action(self, kind: str, source: Json) -> Action:
        match kind:
            case "Task":
                return self._task(source)
            case "Map":
                return self._map(source)
            case "Wait":
                _required(source, "TimestampPath", str)
                return Wait(_path(source, "TimestampPath"))
            case "Choice":
                if not (rules := _required(source, "Choices", list)):
                    raise Refused("Choices is empty. Add a rule.")
                return Choice(tuple(map(_rule, rules)))
            case _:
                # A Succeed is a Pass with nowhere to go.
                return Pass(_template(source, "Parameters"))

    def _task(self, source: Json) -> Task:
        resource = _RESOURCE.fullmatch(_required(source, "Resource", str))
        if not resource:
            raise Refused(
                f"The Resource {source['Resource']} is not supported. Use lambda:invoke or "
                "states:startExecution, with or without .waitForTaskToken."
            )
        parameters = _required(source, "Parameters", dict)
        with _error_prefix("Parameters"):
            machine = self._target(resource[1], parameters)
            context = (EXECUTION_ID, TASK_TOKEN) if resource[2] else (EXECUTION_ID,)
            template = compile_template(parameters, context)
        if not resource[2]:
            if "TimeoutSeconds" in source:
                raise Refused("TimeoutSeconds is supported only with .waitForTaskToken. Remove it.")
            return Task(template, machine, None)
        if f'.$": "{TASK_TOKEN}"' not in json.dumps(parameters):
            raise Refused(f"Nobody could answer this wait. Pass {TASK_TOKEN} in Parameters.")
        return Task(template, machine, _number(source, "TimeoutSeconds", _YEAR_SECONDS, least=1))

    def _target(self, service: str, parameters: Json) -> str | None:
        """Check a Task's parameters. Return the machine it starts, or None for the coordinator."""
        if service == "lambda:invoke":
            _check_fields(parameters, {"FunctionName", "Payload", "Payload.$"})
            _one_of(parameters, "FunctionName", [_FUNCTION])
            machine, argument = None, "Payload"
        else:
            _check_fields(parameters, {"StateMachineArn", "Input", "Input.$", "Name", "Name.$"})
            arn = _one_of(parameters, "StateMachineArn", self._machine_by_arn)
            machine, argument = self._machine_by_arn[arn], "Input"
        if f"{argument}.$" not in parameters:
            _required(parameters, argument, dict)
        return machine

    def _map(self, source: Json) -> Map:
        _number(source, "MaxConcurrency", 0, least=0)
        processor = _required(source, "ItemProcessor", dict)
        with _error_prefix("ItemProcessor"):
            _check_fields(processor, {"Comment", "StartAt", "States", "ProcessorConfig"})
            if (config := processor.get("ProcessorConfig", {})) not in ({}, {"Mode": "INLINE"}):
                raise Refused(f"The ProcessorConfig {config} is not supported. Use Mode INLINE.")
            flow = self.flow(processor, in_map=True)
        return Map(_path(source, "ItemsPath"), _template(source, "ItemSelector", MAP_ITEM), flow)


def _next(kind: str, source: Json) -> str | None:
    field = "Default" if kind == "Choice" else "Next"
    if "End" in _STATE_FIELDS[kind] and ("Next" in source) == (source.get("End") is True):
        raise Refused('Give either Next or "End": true.')
    return _required(source, field, str) if field in source else None


def _rule(source: Json) -> Rule:
    _check_fields(source, {"Comment", "Variable", "StringEquals", "IsPresent", "Next"})
    if ("StringEquals" in source) == ("IsPresent" in source):
        raise Refused("Give each rule either StringEquals or IsPresent.")
    operator, kind = ("IsPresent", bool) if "IsPresent" in source else ("StringEquals", str)
    variable = compile_path(_required(source, "Variable", str))
    return Rule(variable, _required(source, operator, kind), _required(source, "Next", str))


def _error_handlers(source: Json, field: str) -> list[Json]:
    handlers: list[Json] = _required(source, field, list) if field in source else []
    with _error_prefix(field):
        for position, handler in enumerate(handlers, 1):
            _check_fields(handler, _RETRIER_FIELDS if field == "Retry" else _CATCHER_FIELDS)
            errors = _required(handler, "ErrorEquals", list)
            if not errors or not all(isinstance(error, str) for error in errors):
                raise Refused("Give ErrorEquals one or more error names.")
            if ALL in errors and (len(errors) > 1 or position < len(handlers)):
                raise Refused(f"Put {ALL} alone, in the last entry.")
    return handlers


def _retrier(source: Json) -> Retrier:
    jitter = _one_of({"JitterStrategy": "NONE", **source}, "JitterStrategy", ["FULL", "NONE"])
    return Retrier(
        errors=frozenset(source["ErrorEquals"]),
        interval_seconds=_number(source, "IntervalSeconds", 1, least=1),
        max_attempts=_number(source, "MaxAttempts", 3, least=0),
        backoff_rate=_number(source, "BackoffRate", 2, least=1, whole=False),
        max_delay_seconds=_number(source, "MaxDelaySeconds", _YEAR_SECONDS, least=1),
        jitter=jitter == "FULL",
    )


def _catcher(source: Json) -> Catcher:
    errors = frozenset(source["ErrorEquals"])
    return Catcher(errors, _required(source, "Next", str), _result_path(source))


def _check_transitions(flow: Flow) -> None:
    reached: set[str] = set()
    pending = [("StartAt", flow.start_at)]
    while pending:
        origin, name = pending.pop()
        if name not in flow.states:
            raise Refused(f"{origin} names {name}, which is not a state here. Correct the name.")
        if name not in reached:
            reached.add(name)
            pending += [(f"state {name}: {by}", to) for by, to in _transitions(flow.states[name])]
    if unreached := sorted(flow.states.keys() - reached):
        raise Refused(f"state {unreached[0]}: Nothing leads to it. Link it or remove it.")
    if all(state.next or isinstance(state.action, Choice) for state in flow.states.values()):
        raise Refused('No state ends the flow. Add a Succeed or "End": true.')


def _transitions(state: State) -> Iterator[tuple[str, str]]:
    if isinstance(state.action, Choice):
        yield from (("Next", rule.next) for rule in state.action.rules)
    if state.next is not None:
        yield "Default" if isinstance(state.action, Choice) else "Next", state.next
    yield from (("Catch", catcher.next) for catcher in state.catchers)


def _path(source: Json, field: str) -> ReferencePath:
    with _error_prefix(field):
        return compile_path(source.get(field, "$"))


def _result_path(source: Json) -> ReferencePath | None:
    return None if source.get("ResultPath", "$") is None else _path(source, "ResultPath")


def _template(source: Json, field: str, *context_paths: str) -> Template | None:
    if field not in source:
        return None
    fields = _required(source, field, dict)
    with _error_prefix(field):
        return compile_template(fields, (EXECUTION_ID, *context_paths))


def _check_fields(source: object, allowed: set[str]) -> None:
    if not isinstance(source, Mapping):
        raise Refused(f"{source!r} is not an object. Use one with {', '.join(sorted(allowed))}.")
    if unknown := sorted(source.keys() - allowed):
        raise Refused(f"{unknown[0]} is not supported. Use only {', '.join(sorted(allowed))}.")


def _required(source: Json, field: str, kind: type) -> Any:
    if not isinstance(source.get(field), kind):
        raise Refused(f"Set {field} to {_KINDS[kind]}.")
    return source[field]


def _one_of(source: Json, field: str, allowed: Collection[str]) -> str:
    value: str = _required(source, field, str)
    if value not in allowed:
        raise Refused(f"The {field} {value} is not supported. Use {' or '.join(allowed)}.")
    return value


def _number(source: Json, field: str, default: int, *, least: int, whole: bool = True) -> float:
    value: float = source.get(field, default)
    if type(value) not in ((int,) if whole else (int, float)) or not least <= value <= _MAX_NUMBER:
        kind = "a whole number" if whole else "a number"
        raise Refused(f"Set {field} to {kind} from {least} to {_MAX_NUMBER}, not {value!r}.")
    return value


@contextmanager
def _error_prefix(place: str) -> Iterator[None]:
    try:
        yield
    except Refused as error:
        raise Refused(f"{place}: {error}") from None
