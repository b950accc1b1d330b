"""The engine leaves rows to the store. import-linter checks its imports, and this the rest."""

import ast
from pathlib import Path

import pytest

from orchestrate import engine

ROW_TYPES = ("Key", "Row", "Put", "Delete")


def row_access_in(source):
    """Return each use of a table's methods, and each key, row or write that is built by hand."""
    return [
        ast.unparse(node)
        for node in ast.walk(ast.parse(source))
        if (isinstance(node, ast.Attribute) and ast.unparse(node.value).endswith("table"))
        or (
            isinstance(node, ast.Call) and ast.unparse(node.func) in ("Key", "Row", "Put", "Delete")
        )
    ]


def test_no_engine_module_calls_the_table_or_builds_a_row():
    modules = Path(engine.__file__).parent.rglob("*.py")
    assert [(path, use) for path in modules for use in row_access_in(path.read_text())] == []


@pytest.mark.parametrize(
    "source", ["run.services.table.get(key)", "table.transact(writes)", "Key('a', 'b')"]
)
def test_direct_access_is_noticed(source):
    assert row_access_in(source)
