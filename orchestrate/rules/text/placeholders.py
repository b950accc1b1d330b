"""Find and fill in the `{{ … }}` placeholders of prompts."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from orchestrate.model import jsontext
from orchestrate.model.definitions import Group, Task
from orchestrate.rules.text.expressions import NAMES, STRING, Expression

_WITH_PLACEHOLDERS = ("prompt", "goto_prompt", "commit", "publish")
EXPRESSION_FIELDS = ("condition", "foreach_from", "checkout", *_WITH_PLACEHOLDERS)

_OPENING = re.compile(rf"(?<!\$)\{{\{{\s*(?=(?:{'|'.join(NAMES)})(?!\w))")
_TOKEN = re.compile(rf"{STRING}|[{{}}]")


def pieces_of(prompt: str) -> Iterator[str | Expression]:
    """Split a prompt into literal text and expressions, in order."""
    at = 0
    while opening := _OPENING.search(prompt, at):
        yield prompt[at : opening.start()]
        if (end := _find_closing(prompt, opening.end())) is None:
            yield Expression(prompt[opening.end() :].split("\n")[0], closed=False)
            return
        yield Expression(prompt[opening.end() : end].strip())
        at = end + 2
    yield prompt[at:]


def expressions_of(item: Task | Group) -> Iterator[tuple[str, Expression]]:
    """Yield every expression that is written on the item, with the name of its field."""
    fields = vars(item) | {"publish": (publish := vars(item).get("publish")) and publish.branch}
    for name in EXPRESSION_FIELDS:
        if isinstance(text := fields.get(name), str):
            pieces = pieces_of(text) if name in _WITH_PLACEHOLDERS else [Expression(text)]
            yield from ((name, piece) for piece in pieces if isinstance(piece, Expression))


def _find_closing(prompt: str, start: int) -> int | None:
    """Return the index of a placeholder's closing braces, skipping those in strings and maps."""
    depth = 0
    for token in _TOKEN.finditer(prompt, start):
        if token[0] == "{":
            depth += 1
        elif token[0] == "}" and depth:
            depth -= 1
        elif token[0] == "}" and prompt.startswith("}}", token.start()):
            return token.start()
    return None


def as_text(value: Any) -> str:
    """Return text unchanged, and any other value as JSON."""
    return value if isinstance(value, str) else jsontext.dumps(value)


def render(prompt: str, evaluate: Callable[[Expression], Any]) -> Iterator[str]:
    """Yield the prompt in pieces, with each placeholder replaced by its value."""
    for piece in pieces_of(prompt):
        yield piece if isinstance(piece, str) else as_text(evaluate(piece))
