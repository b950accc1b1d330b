"""Reference paths and payload templates. Nothing here changes its input, so data can be shared."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from orchestrate.errors import Refused
from orchestrate.local.asl.failures import RESULT_PATH, RUNTIME, Failure

TASK_TOKEN = "$$.Task.Token"
EXECUTION_ID = "$$.Execution.Id"
MAP_ITEM = "$$.Map.Item.Value"

_STEP = re.compile(r"\.([\w-]+)|\[([0-9]+)\]")
_PATH = re.compile(rf"\$(?:{_STEP.pattern})*")
_ABSENT = object()

# Takes the state's input, and the value of each context path by its name.
Template = Callable[[Any, Mapping[str, Any]], Any]


@dataclass(frozen=True, slots=True)
class ReferencePath:
    text: str
    steps: tuple[str | int, ...]

    def is_present(self, data: Any) -> bool:
        return self._find(data) is not _ABSENT

    def read(self, data: Any) -> Any:
        value = self._find(data)
        if value is _ABSENT:
            raise Failure(RUNTIME, f"The path {self.text} is not in {data!r:.200}.")
        return value

    def write(self, data: Any, value: Any) -> Any:
        """Return a copy of `data` with `value` at this path. Missing objects are created."""
        return self._write(data, self.steps, value)

    def _find(self, data: Any) -> Any:
        for step in self.steps:
            if isinstance(step, str) and isinstance(data, dict):
                data = data.get(step, _ABSENT)
            elif isinstance(step, int) and isinstance(data, list) and step < len(data):
                data = data[step]
            else:
                return _ABSENT
        return data

    def _write(self, data: Any, steps: tuple[str | int, ...], value: Any) -> Any:
        if not steps:
            return value
        step, rest = steps[0], steps[1:]
        if isinstance(step, str) and isinstance(data, dict):
            return {**data, step: self._write(data.get(step, {}), rest, value)}
        if isinstance(step, int) and isinstance(data, list) and step < len(data):
            return [*data[:step], self._write(data[step], rest, value), *data[step + 1 :]]
        raise Failure(RESULT_PATH, f"The ResultPath {self.text} does not fit {data!r:.200}.")


def compile_path(text: object) -> ReferencePath:
    if not isinstance(text, str) or not _PATH.fullmatch(text):
        raise Refused(f"{text!r} is not supported. Use a plain reference path, like $.a.b[0].")
    return ReferencePath(text, tuple(name or int(index) for name, index in _STEP.findall(text)))


def compile_template(source: Any, context_paths: tuple[str, ...]) -> Template:
    """Compile a payload template. It may refer only to the given `context_paths` (`$$...`)."""
    if isinstance(source, list):
        items = [compile_template(item, context_paths) for item in source]
        return lambda data, context: [item(data, context) for item in items]
    if not isinstance(source, dict):
        return lambda data, context: source
    fields: dict[str, Template] = {}
    for key, value in source.items():
        name = key.removesuffix(".$")
        if name in fields:
            raise Refused(f"Both {name} and {name}.$ are set. Keep one.")
        compile_field = compile_template if name == key else _compile_reference
        fields[name] = compile_field(value, context_paths)
    return lambda data, context: {name: field(data, context) for name, field in fields.items()}


def _compile_reference(text: Any, context_paths: tuple[str, ...]) -> Template:
    if text in context_paths:
        return lambda data, context: context[text]
    if isinstance(text, str) and text.startswith("$$"):
        raise Refused(f"{text} is not supported here. Use {' or '.join(context_paths)}.")
    path = compile_path(text)
    return lambda data, context: path.read(data)
