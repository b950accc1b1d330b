"""Build the Lambda functions' zip file from wheels for Lambda's platform, without Docker.

The same sources and versions give the same bytes, so an unchanged bundle is not deployed again.
"""

import hashlib
import marshal
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from importlib.util import MAGIC_NUMBER, cache_from_source, source_hash
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from orchestrate.errors import Refused

from .sources import files_in, imported_libraries, own_files

PROCESSORS = {"x86_64": "x86_64", "arm64": "aarch64"}
UNCHECKED_HASH = (1).to_bytes(4, "little")  # .pyc flags: load without checking the source


@dataclass(frozen=True)
class Platform:
    """The Python version and processor architecture that the functions run on."""

    python: str
    architecture: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)", self.python):
            raise Refused(f"`python` is {self.python!r}. Name 3.11 or later, such as 3.13.")
        if self.architecture not in PROCESSORS:
            raise Refused(f"`architecture` is {self.architecture!r}. Name x86_64 or arm64.")

    @property
    def wheel_tags(self) -> list[str]:
        processor = PROCESSORS[self.architecture]
        glibc = 26 if self.python == "3.11" else 34  # Amazon Linux 2, or 2023
        versions = [f"_2_{minor}" for minor in range(glibc, 16, -1)]
        return [f"manylinux{version}_{processor}" for version in (*versions, "2014")]

    @property
    def markers(self) -> dict[str, str]:
        """The values against which a requirement's environment markers are evaluated."""
        return {
            "extra": "",
            "os_name": "posix",
            "sys_platform": "linux",
            "platform_system": "Linux",
            "platform_machine": PROCESSORS[self.architecture],
            "python_version": self.python,
            "python_full_version": f"{self.python}.0",
        }

    @property
    def shares_bytecode(self) -> bool:
        """Whether Lambda can load what this interpreter compiles."""
        return sys.implementation.cache_tag == "cpython-" + self.python.replace(".", "")


def write_bundle(path: Path, platform: Platform) -> None:
    """Write a zip file of Orchestrate's own code and the libraries that it imports."""
    path.parent.mkdir(parents=True, exist_ok=True)
    files = own_files()
    shutil.copyfile(_libraries_zip(_pins(imported_libraries(files), platform), platform), path)
    with zipfile.ZipFile(path, "a") as archive:
        for name, file in files.items():
            _add(archive, name, file, platform)


def _pins(libraries: Iterable[str], platform: Platform) -> list[str]:
    """Pin the libraries, and all that they need on Lambda, to the versions installed here."""
    pins: dict[str, str] = {}
    pending = [Requirement(name) for name in libraries]
    while pending:
        wanted = pending.pop()
        name = canonicalize_name(wanted.name)
        if name in pins or (wanted.marker and not wanted.marker.evaluate(platform.markers)):
            continue
        try:
            installed = metadata.distribution(name)
        except metadata.PackageNotFoundError:  # needed on Lambda, but not on this machine
            pins[name] = f"{name}{wanted.specifier}"
        else:
            pins[name] = f"{name}=={installed.version}"
            pending += map(Requirement, installed.requires or [])
    return sorted(pins.values())


def _libraries_zip(pins: list[str], platform: Platform) -> Path:
    """Return a zip file of the libraries, cached for each platform and set of versions."""
    digest = hashlib.sha256(repr((platform, platform.shares_bytecode, pins)).encode()).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "orchestrate"
    cached = cache / f"libraries-{digest[:24]}.zip"
    if not cached.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            folder, draft = Path(scratch, "libraries"), Path(scratch, "draft.zip")
            _install(pins, platform, folder)
            with zipfile.ZipFile(draft, "w") as archive:
                for name, file in files_in(folder):
                    # Scripts and their digests in RECORD vary with this interpreter's path.
                    if not name.startswith("bin/") and file.name != "RECORD":
                        _add(archive, name, file, platform)
            draft.replace(cached)
    return cached


def _install(pins: list[str], platform: Platform, folder: Path) -> None:
    command = [
        *(sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"),
        *("--target", str(folder), "--no-compile", "--only-binary", ":all:"),
        *("--implementation", "cp", "--python-version", platform.python),
        *(f"--platform={tag}" for tag in platform.wheel_tags),
        *pins,
    ]
    pip = subprocess.run(command, capture_output=True, text=True, check=False)
    if pip.returncode:
        raise Refused(
            f"Cannot fetch the functions' libraries for Python {platform.python} on "
            f"{platform.architecture}. Check that pip is installed and reaches your package "
            f"index, or name another `python`. It said:\n{pip.stderr.strip()[-2000:]}"
        )


def _add(archive: zipfile.ZipFile, name: str, file: Path, platform: Platform) -> None:
    content = file.read_bytes()
    _write(archive, name, content)
    # Lambda cannot save bytecode, so without ours it compiles every module at each cold start.
    if file.suffix == ".py" and platform.shares_bytecode:
        code = marshal.dumps(compile(content, f"/var/task/{name}", "exec", dont_inherit=True))
        header = MAGIC_NUMBER + UNCHECKED_HASH + source_hash(content)
        _write(archive, cache_from_source(name, optimization=""), header + code)


def _write(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    entry = zipfile.ZipInfo(name)  # always dated 1980, so that the bytes are reproducible
    entry.external_attr = 0o100644 << 16
    archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
