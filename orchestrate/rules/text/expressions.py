"""CEL expressions: what one reads, whether it parses, and its value."""

import json
import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any

from orchestrate.errors import OrchestrateError
from orchestrate.rules.text.nearest import suggestion
from orchestrate.rules.text.pruning import pruned

NAMES = ("input", "result", "steps", "item", "index", "turn")
STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""

# The parser recurses once per operator, and would overflow its stack on much longer source.
_MAX_SIZE = 4000
_WORD = r"[A-Za-z_][A-Za-z0-9_]*"
_SELECTOR = rf"""\.({_WORD})|\[(0|[1-9][0-9]*)\]|\['([^'\\\n]*)'\]|\["([^"\\\n]*)"\]"""
_PATH = re.compile(rf"({'|'.join(NAMES)})(?:{_SELECTOR})*")
_TO_REWRITE = re.compile(rf"{STRING}|(?:(?P<size>\bsize)|(?P<walk>\.\s*(?:map|filter)))(?=\s*\()")
_READ = re.compile(
    rf"""{STRING}|(?<![\w.])({"|".join(NAMES)})\b"""
    r"""(?:\s*\.\s*(\w+)\b(?!\s*\()([\w.-]*)|\s*\[\s*(?:'([^'\\]*)'|"([^"\\]*)")\s*\])?"""
)
_TESTED_INPUT = re.compile(
    r"""\bhas\s*\(\s*input\s*(?:\.\s*(\w+)|\[\s*['"]([^'"]*))|['"]([^'"]*)['"]\s*in\s+input\b"""
)


class ExpressionError(OrchestrateError):
    """An expression does not parse, or has no value. The message quotes it."""


@dataclass(frozen=True)
class Expression:
    """One CEL expression, as a user wrote it."""

    source: str
    closed: bool = True  # false for a placeholder that lacks its closing braces

    @cached_property
    def _reads(self) -> list[re.Match[str]]:
        return [match for match in _READ.finditer(self.source) if match[1]]

    @property
    def names(self) -> set[str]:
        """The variables that it may read, so that only those need loading."""
        return set(re.findall(rf"\b(?:{'|'.join(NAMES)})\b", self.source))

    @property
    def steps(self) -> set[str]:
        """The ids of the steps that it reads by name."""
        return {step for step in self._step_keys if step}

    @property
    def inputs(self) -> set[str]:
        """The keys of the input that it reads by name."""
        keys = (read[2] or read[4] or read[5] for read in self._reads if read[1] == "input")
        return set(filter(None, keys))

    @property
    def tested_inputs(self) -> set[str]:
        """The keys of the input whose presence it tests, with `has()` or `in`."""
        return {"".join(test) for test in _TESTED_INPUT.findall(self.source)}

    @property
    def reads_any_step(self) -> bool:
        """Whether it uses `steps` without a literal id, and so may read any step."""
        return None in self._step_keys

    @property
    def _step_keys(self) -> list[str | None]:
        return [read[2] or read[4] or read[5] for read in self._reads if read[1] == "steps"]

    def check(self, ids: Container[str]) -> None:
        """Raise `ExpressionError` if the expression is malformed.

        `ids` are the workflow's items.
        """
        if not self.closed:
            raise ExpressionError(
                f"the placeholder `{{{{ {self._quoted}` is never closed. End it with `}}}}`."
            )
        for read in self._reads:
            if read[1] == "steps" and read[2] and (id_ := _unsafe_id(read[2] + read[3], ids)):
                raise ExpressionError(
                    f"`{self._quoted}` cannot name '{id_}' after a dot. Write steps['{id_}']."
                )
        if not _PATH.fullmatch(self.source.strip()):
            self._program()

    def evaluate(self, variables: Mapping[str, Any]) -> Any:
        """Return the expression's value as plain JSON data, or raise `ExpressionError`."""
        try:
            # A plain path is looked up directly: CEL would reorder keys and round big integers.
            if path := _PATH.fullmatch(self.source.strip()):
                return _look_up_path(path, variables)
            return _as_json_data(self._program().execute(_context(pruned(variables, self.source))))
        except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
            raise ExpressionError(
                f"The expression `{self._quoted}` cannot be evaluated: {_explain(error)}"
            ) from error

    @property
    def _quoted(self) -> str:
        source = self.source.strip()
        return source if len(source) <= 1000 else source[:1000] + "…"

    def _program(self) -> Any:
        if len(self.source) > _MAX_SIZE:
            raise ExpressionError(
                f"`{self._quoted}` is over {_MAX_SIZE:,} characters. Compute it in a task instead."
            )
        try:
            return _compile(self.source)
        except ValueError as error:
            match = re.search(r"<input>:\d+:(\d+): (?:Syntax error: )?(.*)", str(error))
            detail = f" at column {match[1]}: {match[2].split(' expecting')[0]}" if match else ""
            raise ExpressionError(
                f"`{self._quoted}` does not parse{detail}. Write CEL, "
                "such as `result.score >= 0.8 && input.mode == 'strict'`."
            ) from error


def _unsafe_id(written: str, ids: Container[str]) -> str | None:
    """Return the known id at the start of `written`, if CEL would not read it as one name."""
    ends = [match.end() for match in re.finditer(r"\w+", written[:200])]
    id_ = next((written[:end] for end in reversed(ends) if written[:end] in ids), None)
    return None if id_ is None or re.fullmatch(_WORD, id_) else id_


@lru_cache(maxsize=1024)
def _compile(source: str) -> Any:
    import cel  # takes a quarter of a second, and most workflows never need it

    cel.compile(source)  # as written, so that an error's column is the user's
    return cel.compile(_TO_REWRITE.sub(_rewrite_call, source))


def _rewrite_call(match: re.Match[str]) -> str:
    """Rewrite a call of `size`, `map` or `filter` to avoid a fault of the CEL library.

    The library counts a text's bytes instead of its characters, and walks a map in random order.
    """
    if match["size"]:
        return "_size"
    return f"._in_order(){match[0]}" if match["walk"] else match[0]


def _in_order(collection: Any) -> Any:
    return sorted(collection, key=str) if isinstance(collection, dict) else collection


def _context(variables: Mapping[str, Any]) -> Any:
    import cel.stdlib

    context = cel.Context(dict(variables))
    cel.stdlib.add_stdlib_to_context(context, ["core", "strings", "math", "lists"])
    context.add_function("_size", len)
    context.add_function("_in_order", _in_order)
    return context


def _look_up_path(path: re.Match[str], variables: Mapping[str, Any]) -> Any:
    if path[1] not in variables:
        raise LookupError(f"`{path[1]}` exists only inside a foreach.")
    value = variables[path[1]]
    for selector in re.finditer(_SELECTOR, path[0]):
        owner = path[0][: selector.start()]
        if selector[2]:
            if not isinstance(value, list) or int(selector[2]) >= len(value):
                raise LookupError(f"`{owner}` is {describe(value)}, with no item {selector[2]}.")
            value = value[int(selector[2])]
            continue
        key = selector[1] or selector[3] or selector[4] or ""
        if owner == "steps" and key not in value:
            raise LookupError(
                f"'{key}' has not run yet: add it to depends_on. If it runs under a foreach, "
                "read that foreach's result."
            )
        if not isinstance(value, dict) or key not in value:
            hint = suggestion(key, value) if isinstance(value, dict) else ""
            raise LookupError(f"`{owner}` is {describe(value)}, with no key '{key}'.{hint}")
        value = value[key]
    return value


def _as_json_data(value: Any) -> Any:
    match value:
        case dict():
            return {str(key): _as_json_data(value[key]) for key in sorted(value, key=str)}
        case list():
            return [_as_json_data(entry) for entry in value]
        case float() if not math.isfinite(value):
            raise ValueError(f"it gives {value}, which is not a number.")
        case bytes():
            return value.decode(errors="replace")
        case datetime():
            return value.isoformat()
        case timedelta():
            return f"{value.total_seconds():g}s"
        case None | bool() | int() | float() | str():
            return value
    raise ValueError("its value cannot be written as JSON.")


def _explain(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"there is no key {error}. Test for it with has()."
    if isinstance(error, TypeError):
        return (
            "an operator or a function got the wrong kind of value: convert with int(), double() "
            "or string(). Arithmetic does not mix integers and decimals, and a result is text "
            "unless it is a JSON object or array."
        )
    if unknown := re.match(r"Undefined variable or function: '(\w+)'", str(error)):
        if unknown[1] in NAMES:
            return f"`{unknown[1]}` exists only inside a foreach."
        hint = suggestion(unknown[1], NAMES) or f" The variables are {', '.join(NAMES)}."
        return f"there is no variable or function '{unknown[1]}'.{hint}"
    return str(error)[:500]


def describe(value: Any) -> str:
    """Describe a value briefly, for an error message."""
    if isinstance(value, dict):
        return "a map"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, str):
        return f"the text {json.dumps(value[:60], ensure_ascii=False)}"
    return json.dumps(value)
