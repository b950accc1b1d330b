"""Provides a harness with its program or Python packages from the host, and nothing else."""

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

HARNESS_ROOT = Path("/opt/orchestrate/harness")
_BIN = HARNESS_ROOT / "bin"
_SHIMS = ("volta-shim", "mise", "snap")
_NEED_SHARED_LIBRARIES = ("ssl", "ctypes", "sqlite3", "zlib", "bz2", "lzma", "uuid", "pyexpat")


@dataclass(frozen=True)
class HarnessMounts:
    """The variables, mounts and links that make a harness available to a command."""

    variables: Mapping[str, str] = field(default_factory=dict)
    mounts: Mapping[Path, Path] = field(default_factory=dict)  # sandbox path -> host path
    links: Mapping[Path, Path] = field(default_factory=dict)
    hidden: tuple[Path, ...] = ()

    @property
    def environment(self) -> dict[bytes, bytes]:
        return {name.encode(): os.fsencode(value) for name, value in self.variables.items()}

    @property
    def bubblewrap_options(self) -> list[str | Path]:
        if not self.mounts:
            return []
        options: list[str | Path] = ["--tmpfs", HARNESS_ROOT]
        for inside, source in self.mounts.items():
            options += ["--ro-bind", source, inside]
        for inside, target in self.links.items():
            options += ["--symlink", target, inside]
        for inside in self.hidden:
            options += ["--tmpfs", inside, "--remount-ro", inside]
        return [*options, "--remount-ro", HARNESS_ROOT]


def mounts_for(container: Container, *, sandbox: bool) -> HarnessMounts:
    """Return what the container's harness needs from the host, if it has a harness.

    Raises `Refused`, with the remedy, if that is not installed.
    """
    if not isinstance(container, HarnessContainer):
        return HarnessMounts()
    return _host_mounts(container.harness, sandbox)


def missing_requirement(harness: str, *, sandbox: bool) -> str | None:
    """Return what the host lacks for this harness and how to install it, or None."""
    try:
        _host_mounts(harness, sandbox)
    except Refused as refusal:
        return str(refusal)
    return None


def _host_mounts(harness: str, sandbox: bool) -> HarnessMounts:
    name, package = HARNESSES[harness].program, HARNESSES[harness].package
    if not name:
        packages = _python_packages(package)  # also checks that they are installed
        if sandbox:
            return _python_mounts(packages)
        return HarnessMounts({briefing.PYTHON_VARIABLE: sys.executable})
    if not (program := shutil.which(name)):
        raise Refused(
            f"The harness {harness} needs `{name}`, which is not on your PATH. Install it with "
            f"`npm install -g {package}`."
        )
    if sandbox:
        return _program_mounts(name, package, Path(program))
    programs = filter(None, (program, shutil.which("node")))
    return HarnessMounts(
        {briefing.PATH_VARIABLE: ":".join(str(Path(at).absolute().parent) for at in programs)}
    )


def _program_mounts(name: str, package: str, on_path: Path) -> HarnessMounts:
    program, variables = on_path.resolve(), {briefing.PATH_VARIABLE: str(_BIN)}
    if _is_native(program):
        # Codex's own installer puts helper programs next to it, so its whole folder is mounted.
        install = program.parents[1] if len(program.parents) > 2 else program
        if not (install / "codex-package.json").is_file():
            return HarnessMounts(variables, {_BIN / name: program})
        target = HARNESS_ROOT / name / program.relative_to(install)
        return HarnessMounts(variables, {HARNESS_ROOT / name: install}, {_BIN / name: target})
    root = next((at for at in program.parents if _manifest(at).get("name") == package), None)
    node = shutil.which("node")
    if root and not node:
        raise Refused(f"`{name}` needs `node`, which is not on your PATH. Install Node.js.")
    if not (root and node and _is_native(Path(node).resolve())):
        raise Refused(
            f"{node if root else on_path} is a wrapper, which cannot run in the sandbox. Put the "
            "folder of the real program first on your PATH."
        )
    modules = HARNESS_ROOT / "node_modules"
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
    """Return the folders of an npm package and of its dependencies, which may lie beside it."""
    packages, pending = {name: root}, [root]
    for folder in pending:
        manifest = _manifest(folder)
        lists = (manifest.get("dependencies"), manifest.get("optionalDependencies"))
        for needed in (at for names in lists if isinstance(names, dict) for at in names):
            places = (at / "node_modules" / needed for at in (folder, *folder.parents))
            if needed not in packages and (place := next(filter(Path.is_dir, places), None)):
                packages[needed] = place.resolve()
                pending.append(place.resolve())
    return packages


def _python_mounts(packages: Mapping[str, Path]) -> HarnessMounts:
    for module in _NEED_SHARED_LIBRARIES:
        with suppress(ImportError):
            import_module(module)
    prefix, site, files = HARNESS_ROOT / "python", HARNESS_ROOT / "packages", interpreter_files()
    has_packages = (files[STANDARD_LIBRARY] / "site-packages").is_dir()
    return HarnessMounts(
        {briefing.PYTHON_VARIABLE: str(prefix / EXECUTABLE), briefing.PACKAGES_VARIABLE: str(site)},
        {prefix / place: source for place, source in files.items()}
        | {site / name: source for name, source in packages.items()},
        hidden=(prefix / STANDARD_LIBRARY / "site-packages",) if has_packages else (),
    )


@cache
def _python_packages(requirement: str) -> dict[str, Path]:
    """Return the top-level files and folders of a pip requirement and its dependencies."""
    from packaging.requirements import Requirement  # slow to load, and most runs never need it
    from packaging.utils import canonicalize_name

    paths: dict[str, Path] = {}
    pending, seen = [Requirement(requirement)], set()
    for needed in pending:
        if (key := (canonicalize_name(needed.name), frozenset(needed.extras))) in seen:
            continue
        seen.add(key)
        try:
            installed = metadata.distribution(needed.name)
        except metadata.PackageNotFoundError:
            raise Refused(
                f"The builtin harness needs {needed.name}, which is not installed. Install "
                "Orchestrate with its `builtin` extra: pip install '.[builtin]' in its checkout."
            ) from None
        for name in {file.parts[0] for file in installed.files or ()} - {"..", "__pycache__"}:
            if (path := Path(str(installed.locate_file(name)))).exists():
                paths[name] = path
        extras = [{"extra": extra} for extra in ("", *needed.extras)]
        needs = map(Requirement, installed.requires or ())
        pending += [at for at in needs if not at.marker or any(map(at.marker.evaluate, extras))]
    return paths
