"""What a harness borrows from this machine: its own program or packages, and none of their kin."""

import json
import os
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module, metadata
from pathlib import Path

from orchestrate.errors import Refused
from orchestrate.harnesses import briefing
from orchestrate.harnesses.table import HARNESSES
from orchestrate.local.sandbox.host_python import EXECUTABLE, STANDARD_LIBRARY, interpreter_files
from orchestrate.model.definitions import Container
from orchestrate.model.endpoints import HarnessContainer

LOANS = Path("/opt/orchestrate/harness")
_BIN = LOANS / "bin"
_SHIMS = ("volta-shim", "mise", "snap")
_NEED_SHARED_LIBRARIES = ("ssl", "ctypes", "sqlite3", "zlib", "bz2", "lzma", "uuid", "pyexpat")


@dataclass(frozen=True)
class HarnessMounts:
    variables: Mapping[str, str] = field(default_factory=dict)
    mounts: Mapping[Path, Path] = field(default_factory=dict)  # the host's, by their places inside
    links: Mapping[Path, Path] = field(default_factory=dict)
    covered: tuple[Path, ...] = ()

    @property
    def environment(self) -> dict[bytes, bytes]:
        return {name.encode(): os.fsencode(value) for name, value in self.variables.items()}

    @property
    def bubblewrap_options(self) -> list[str | Path]:
        if not self.mounts:
            return []
        options: list[str | Path] = ["--tmpfs", LOANS]
        for inside, source in self.mounts.items():
            options += ["--ro-bind", source, inside]
        for inside, target in self.links.items():
            options += ["--symlink", target, inside]
        for inside in self.covered:
            options += ["--tmpfs", inside, "--remount-ro", inside]
        return [*options, "--remount-ro", LOANS]


def mounts_for(container: Container, *, sandbox: bool) -> HarnessMounts:
    """Raises `Refused` with the remedy if this machine lacks it."""
    if not isinstance(container, HarnessContainer):
        return HarnessMounts()
    return _loan(container.harness, sandbox)


def lacking(harness: str, *, sandbox: bool) -> str | None:
    try:
        _loan(harness, sandbox)
    except Refused as refusal:
        return str(refusal)
    return None


def _loan(harness: str, sandbox: bool) -> HarnessMounts:
    name, package = HARNESSES[harness].program, HARNESSES[harness].package
    if not name:
        packages = _python_packages(package)  # also checks that they are installed
        if sandbox:
            return _python(packages)
        return HarnessMounts({briefing.PYTHON_VARIABLE: sys.executable})
    if not (program := shutil.which(name)):
        raise Refused(
            f"The harness {harness} needs `{name}`, which is not on your PATH. Install it with "
            f"`npm install -g {package}`."
        )
    if sandbox:
        return _program(name, package, Path(program))
    found = filter(None, (program, shutil.which("node")))
    return HarnessMounts(
        {briefing.PATH_VARIABLE: ":".join(str(Path(at).absolute().parent) for at in found)}
    )


def _program(name: str, package: str, found: Path) -> HarnessMounts:
    program, variables = found.resolve(), {briefing.PATH_VARIABLE: str(_BIN)}
    if _is_native(program):
        # Codex's own installer puts helpers around it.
        whole = program.parents[1] if len(program.parents) > 2 else program
        if not (whole / "codex-package.json").is_file():
            return HarnessMounts(variables, {_BIN / name: program})
        mounts, inside = {LOANS / name: whole}, LOANS / name / program.relative_to(whole)
        return HarnessMounts(variables, mounts, {_BIN / name: inside})
    root = next((at for at in program.parents if _manifest(at).get("name") == package), None)
    node = shutil.which("node")
    if root and not node:
        raise Refused(f"`{name}` needs `node`, which is not on your PATH. Install Node.js.")
    if not (root and node and _is_native(Path(node).resolve())):
        raise Refused(
            f"{node if root else found} is a wrapper, which cannot run in the sandbox. Put the "
            "folder of the real program first on your PATH."
        )
    modules = LOANS / "node_modules"
    mounts = {modules / at: folder for at, folder in _node_packages(package, root).items()}
    links = {_BIN / name: modules / package / program.relative_to(root)}
    return HarnessMounts(variables, mounts | {_BIN / "node": Path(node).resolve()}, links)


def _is_native(program: Path) -> bool:
    with suppress(OSError), program.open("rb") as file:
        return file.read(4) == b"\x7fELF" and program.name not in _SHIMS
    return False


def _manifest(folder: Path) -> dict[str, object]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / "package.json").read_bytes()))
    return {}


def _node_packages(name: str, root: Path) -> dict[str, Path]:
    """With those that it depends on, which npm may have put beside it."""
    found, pending = {name: root}, [root]
    for folder in pending:
        manifest = _manifest(folder)
        lists = (manifest.get("dependencies"), manifest.get("optionalDependencies"))
        for wanted in (at for names in lists if isinstance(names, dict) for at in names):
            places = (at / "node_modules" / wanted for at in (folder, *folder.parents))
            if wanted not in found and (place := next(filter(Path.is_dir, places), None)):
                found[wanted] = place.resolve()
                pending.append(place.resolve())
    return found


def _python(packages: Mapping[str, Path]) -> HarnessMounts:
    for module in _NEED_SHARED_LIBRARIES:
        with suppress(ImportError):
            import_module(module)
    prefix, site, files = LOANS / "python", LOANS / "packages", interpreter_files()
    others = (files[STANDARD_LIBRARY] / "site-packages").is_dir()
    return HarnessMounts(
        {briefing.PYTHON_VARIABLE: str(prefix / EXECUTABLE), briefing.PACKAGES_VARIABLE: str(site)},
        {prefix / place: source for place, source in files.items()}
        | {site / name: source for name, source in packages.items()},
        covered=(prefix / STANDARD_LIBRARY / "site-packages",) if others else (),
    )


@cache
def _python_packages(requirement: str) -> dict[str, Path]:
    """The top-level files and folders of all that the builtin harness requires."""
    from packaging.requirements import Requirement  # slow to load, and most runs never need it
    from packaging.utils import canonicalize_name

    tops: dict[str, Path] = {}
    pending, seen = [Requirement(requirement)], set()
    for wanted in pending:
        if (key := (canonicalize_name(wanted.name), frozenset(wanted.extras))) in seen:
            continue
        seen.add(key)
        try:
            installed = metadata.distribution(wanted.name)
        except metadata.PackageNotFoundError:
            raise Refused(
                f"The builtin harness needs {wanted.name}, which is not installed. Install "
                "Orchestrate with its `builtin` extra: pip install '.[builtin]' in its checkout."
            ) from None
        for name in {file.parts[0] for file in installed.files or ()} - {"..", "__pycache__"}:
            if (path := Path(str(installed.locate_file(name)))).exists():
                tops[name] = path
        extras = [{"extra": extra} for extra in ("", *wanted.extras)]
        needs = map(Requirement, installed.requires or ())
        pending += [at for at in needs if not at.marker or any(map(at.marker.evaluate, extras))]
    return tops
