"""Which files go into the functions' bundle, and which libraries those import."""

import ast
import sys
from collections.abc import Iterator, Mapping
from importlib import metadata
from importlib.util import resolve_name
from pathlib import Path

import orchestrate
from orchestrate.errors import Refused

PACKAGE = Path(orchestrate.__file__).parent
# `functions/` is next to this folder, both in a checkout and in an installed wheel.
FUNCTIONS = Path(__file__).parents[1] / "functions"
EXCLUDED = {"cli", "client", "functions", "local", "stacks", "statemachines"}


def files_in(folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield each file under `folder` with its relative name, in order, skipping `__pycache__`."""
    for file in sorted(folder.rglob("*")):
        if file.is_file() and file.parent.name != "__pycache__":
            yield file.relative_to(folder).as_posix(), file


def own_files() -> dict[str, Path]:
    """Return Orchestrate's files that go into the bundle, by their names there."""
    return {
        f"orchestrate/{name}": file
        for name, file in files_in(PACKAGE)
        if name.split("/")[0] not in EXCLUDED
    } | {f"orchestrate/functions/{name}": file for name, file in files_in(FUNCTIONS)}


def imported_libraries(files: Mapping[str, Path]) -> set[str]:
    """Return the distributions that the handlers import, including indirect and lazy imports."""
    pending = [name for name in files if name.startswith("orchestrate/functions/")]
    seen, external = set(), set()
    while pending:
        name = pending.pop()
        if name in seen or name not in files or not name.endswith(".py"):
            continue
        seen.add(name)
        package = name.rpartition("/")[0]
        pending.append(f"{package}/__init__.py")
        for module in _imports(ast.parse(files[name].read_bytes()), package.replace("/", ".")):
            path = module.replace(".", "/")
            pending += [f"{path}.py", f"{path}/__init__.py"]
            external.add(module.split(".")[0])
    external -= {"orchestrate", *sys.stdlib_module_names}
    installed = metadata.packages_distributions()
    if missing := ", ".join(sorted(external - set(installed))):
        raise Refused(f"The functions import {missing}, not found here. Reinstall Orchestrate.")
    return {library for module in external for library in installed[module]}


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Yield every name that may be an imported module, except under `if TYPE_CHECKING`."""
    match node:
        case ast.Import():
            yield from (alias.name for alias in node.names)
        case ast.ImportFrom():
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
        case ast.If(test=ast.Name(id="TYPE_CHECKING")):
            pass
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _imports(child, package)
