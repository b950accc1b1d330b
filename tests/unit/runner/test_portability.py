import ast
import sys
from pathlib import Path

import pytest

from orchestrate import harnesses, runner, wire

OWN = (runner.__name__, harnesses.__name__, wire.__name__)
FILES = sorted(
    path
    for package in (runner, harnesses, wire)
    for path in Path(package.__path__[0]).rglob("*.py")
    if not path.name.startswith("builtin")
)


@pytest.mark.parametrize("path", FILES, ids=lambda p: p.name)
def test_the_runner_needs_only_the_standard_library_and_python_3_9_syntax(path):
    modules = []
    for node in ast.walk(ast.parse(path.read_text(), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules.append(node.module)
    outside = {name.split(".")[0] for name in modules if not name.startswith(OWN)}
    assert outside <= sys.stdlib_module_names
