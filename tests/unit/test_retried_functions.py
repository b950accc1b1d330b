"""A function that is run again after a write conflict leaves nothing behind in its closure."""

import ast
from pathlib import Path

import orchestrate

_MUTATORS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear"}


def leaks(source):
    """Yield the line of each write to an outer variable by a nested function that is retried."""
    functions = [at for at in ast.walk(ast.parse(source)) if isinstance(at, ast.FunctionDef)]
    for outer in functions:
        for inner in ast.walk(outer):
            if inner is not outer and _is_retried(inner):
                yield from _writes_outside(inner)


def _is_retried(node):
    """Go by its `Change` argument or its decorator. A lambda has neither, so each one counts."""
    if not isinstance(node, ast.FunctionDef):
        return isinstance(node, ast.Lambda)
    head = " ".join(map(ast.unparse, [node.args, *node.decorator_list]))
    return "Change[" in head or "retry_on_conflict" in head


def _writes_outside(function):
    nodes = list(ast.walk(function))
    own = {at.arg for at in nodes if isinstance(at, ast.arg)}
    own |= {at.id for at in nodes if isinstance(at, ast.Name) and isinstance(at.ctx, ast.Store)}
    for node in nodes:
        stores = isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store)
        mutates = isinstance(node, ast.Attribute) and node.attr in _MUTATORS
        if isinstance(node, ast.Nonlocal) or ((stores or mutates) and _root(node) not in own):
            yield node.lineno


def _root(node):
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return getattr(node, "id", None)


def test_no_retried_function_of_the_engine_writes_outside_itself():
    """Return the value from `RunContext.decide_step` instead."""
    paths = (Path(orchestrate.__file__).parent / "engine").rglob("*.py")
    assert [(path.name, line) for path in paths for line in leaks(path.read_text())] == []


def test_the_check_finds_a_flag_and_a_list():
    body = "  nonlocal f\n  g.append(1)\n  h[:] = c\n  c.also.append(1)"
    source = f"def a():\n def b(c: Change[Step]):\n{body}"
    assert sorted(leaks(source)) == [3, 4, 5]
