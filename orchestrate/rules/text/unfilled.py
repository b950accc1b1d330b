"""Find braces that were meant as a placeholder, but will reach a step as they were typed.

Prompts often hold Jinja, Handlebars or Go templates on purpose. So braces count only if they name
an input or a step of this workflow, or if they are CEL over nothing but its variables.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from orchestrate.rules.text.expressions import NAMES, STRING, Expression, ExpressionError
from orchestrate.rules.text.nearest import is_misspelling
from orchestrate.rules.text.placeholders import pieces_of

_LONGEST = 1000
# `${{ … }}` is the way to keep braces as typed, so it is never a mistake.
_BRACES = re.compile(r"(?<!\$)\{\{((?:[^{}]++|\{[^{}]*+\})++)\}\}")
_SINGLE_BRACES = re.compile(r"(?<!\{)\{\s*+((?:input|steps)\.[\w.]++)\s*+\}\}?")
_OTHER_LANGUAGE = re.compile(r"\{%|\{\{[~-]?\s*+(?:[#/]|end\b|else\b)")
_PATH = re.compile(r"([.$]?)([A-Za-z_][\w-]*+)((?:\.[\w-]++|\[[^\]]*+\])*+)")
_VARIABLE = re.compile(rf"{STRING}|(?<![\w.])([A-Za-z_]\w*+)(?!\s*\()")
_LOOP_VARIABLE = re.compile(r"\.(?:map|filter|all|exists|exists_one)\(\s*(\w+)")
_STEP_READ = re.compile(r"""steps(?:\.([\w-]+)|\[['"]([^'"]+)['"]\])\.(?:result|state)\b""")
_KEYWORDS = ("true", "false", "null", "in")


@dataclass(frozen=True)
class Vocabulary:
    """The names that a workflow's expressions can read."""

    inputs: Collection[str]
    steps: Collection[str]
    has_foreach: bool

    @property
    def variables(self) -> list[str]:
        return [name for name in NAMES if self.has_foreach or name not in ("item", "index")]


def unfilled_in_prompt(prompt: str, known: Vocabulary) -> Iterator[tuple[str, str]]:
    """Yield each mistaken placeholder of a prompt as it was typed, with advice on writing it."""
    is_template = bool(_OTHER_LANGUAGE.search(prompt))
    for text in (piece for piece in pieces_of(prompt) if isinstance(piece, str)):
        for match in _BRACES.finditer(text):
            if len(source := match[1].strip()) > _LONGEST:
                continue
            if meant := _respelt(source, known, is_template=is_template):
                yield match[0], f"Did you mean `{{{{ {meant} }}}}`?"
            elif _names_something(source, known) or (not is_template and _is_cel(source, known)):
                yield match[0], _how_to_begin(source, known)
        for match in _SINGLE_BRACES.finditer(text):
            if _names_something(match[1], known):
                yield match[0], f"Did you mean `{{{{ {match[1]} }}}}`?"


def unfilled_elsewhere(text: str, known: Vocabulary) -> Iterator[str]:
    """Yield what looks like a placeholder in a text that is never filled in, such as a command."""
    is_template = bool(_OTHER_LANGUAGE.search(text))
    for match in _BRACES.finditer(text):
        source = match[1].strip()
        if len(source) > _LONGEST:
            continue
        if _names_something(source, known) or (
            not is_template
            and _is_cel(_respelt(source, known, is_template=False, bare=False) or source, known)
        ):
            yield match[0]


def _names_something(source: str, known: Vocabulary) -> bool:
    """Return whether `source` reads one of the workflow's inputs, or a result of its steps."""
    expression = Expression(source)
    steps = (read[1] or read[2] for read in _STEP_READ.finditer(source))
    return any(key in known.inputs for key in expression.inputs) or any(
        step in known.steps for step in steps if "steps" in _variables(source)
    )


def _variables(source: str) -> set[str]:
    names = {match[1] for match in _VARIABLE.finditer(source) if match[1]}
    return names - {*_KEYWORDS, *_LOOP_VARIABLE.findall(source)}


def _is_cel(source: str, known: Vocabulary) -> bool:
    """Return whether `source` is an expression that reads the workflow's variables and no other."""
    variables = _variables(source)
    return bool(variables) and variables <= set(known.variables) and _parses(source)


def _parses(source: str) -> bool:
    try:
        Expression(source).check(())
    except ExpressionError:
        return False
    return True


def _respelt(source: str, known: Vocabulary, *, is_template: bool, bare: bool = True) -> str | None:
    """Return `source` with its first name corrected, if that name is plainly a mistake.

    With `bare`, the name of an input or a step also counts, without `input.` or `steps.` before it.
    """
    if not (path := _PATH.match(source)) or (path[2] in NAMES and not path[1]):
        return None
    sigil, root, rest = path[1], path[2], source[path.end(2) :]
    keys = re.findall(r"[\w-]+", path[3])
    first, second = [*keys, "", ""][:2]
    near = next((name for name in known.variables if is_misspelling(root, name)), None)
    if near == "input" and first in known.inputs:
        return f"input{rest}"
    if first in known.steps and (near == "steps" or second == "result"):
        return f"steps{rest}"
    if sigil or is_template or path.end() < len(source):
        return None
    if bare and root in known.inputs:
        return f"input.{source}"
    if bare and root in known.steps and first in ("result", "state"):
        return f"steps.{source}" if root.isidentifier() else f"steps['{root}']{rest}"
    # Argo has `inputs.parameters.NAME`, and a template may well have a `step` of its own.
    if near is None or (near == "input" and second) or (near == "steps" and second != "result"):
        return None
    return f"{near}{rest}"


def _how_to_begin(source: str, known: Vocabulary) -> str:
    advice = f"A placeholder must start with one of {', '.join(NAMES)}."
    if not _is_cel(source, known):
        return f"{advice} Write it in CEL, such as `{{{{ input.draft ? 'a' : 'b' }}}}`."
    # `turn` is never below 1, so this start suits any expression and leaves its value as it is.
    return f"{advice} Write `{{{{ turn > 0 ? ({source}) : '' }}}}`."
