"""The file system that a sandbox sees: the host's programs, and nothing else of the host's."""

import copy
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from orchestrate.local.sandbox.harness_mounts import HARNESS_ROOT
from orchestrate.local.sandbox.host_python import EXECUTABLE, STANDARD_LIBRARY, interpreter_files
from orchestrate.local.sandbox.volumes import Mount
from orchestrate.runner.process.confinement import INSIDE, SEARCH_PATH
from orchestrate.runner.process.programs import install_agent, write_script

USER_ID = 1000
HOSTNAME = "sandbox"
PROGRAMS = Path("/opt/orchestrate/bin")
HOST_PYTHON = Path("/opt/orchestrate/python")
RESOLVER = Path("/etc/resolv.conf")

HOST = Path("/")
SYSTEM = ("usr", "bin", "sbin", "lib", "lib32", "lib64", "libx32")
MASKED = ("/usr/src", "/usr/local/src", "/usr/local/etc")
MOUNTED_SETTINGS = (
    "alternatives",
    "ld.so.cache",
    "ssl/certs",
    "ca-certificates/extracted",
    "pki/ca-trust/extracted",
    "pki/tls/certs",
    "crypto-policies",
)
BROWSER_SETTINGS = ("chromium", "chromium.d", "fonts")
# A mount costs time at every start, so small files that rarely change are copied once.
COPIED_SETTINGS = (
    "ld-musl-*.path",
    "ssl/cert.pem",
    "ssl/openssl.cnf",
    "pki/tls/cert.pem",
    "pki/tls/openssl.cnf",
    "protocols",
    "services",
    "java-*/jvm*.cfg",
    "java-*/security/java.*",
    "java-*/security/*.policy",
    "java-*/security/policy/*/*.policy",
)
GENERATED_SETTINGS = {
    "passwd": (
        f"agent:x:{USER_ID}:{USER_ID}:Agent:{INSIDE.home}:/bin/sh\n"
        "nobody:x:65534:65534:Nobody:/:/bin/false\n"
    ),
    "group": f"agent:x:{USER_ID}:\nnogroup:x:65534:\n",
    "hosts": f"127.0.0.1 localhost {HOSTNAME}\n::1 localhost\n",
    "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files dns\n",
    RESOLVER.name: "",
}


class SandboxRoot:
    """A skeleton of a root folder, made once, and the bubblewrap options that mount it."""

    def __init__(self, folder: Path, private: Sequence[Path]) -> None:
        """Build the root in `folder`. The `private` folders are hidden, even under /usr."""
        self._folder = folder
        self._mounted: list[Path] = []
        self._hidden: list[Path] = []
        self.options = ["--ro-bind", str(folder), "/"]
        system = ("/proc", "/dev", "/etc", "/var/empty")
        for path in (*vars(INSIDE).values(), PROGRAMS, HARNESS_ROOT, *system):
            self._host_path(path).mkdir(parents=True)
        self._host_path("/var/tmp").symlink_to(INSIDE.temp)
        self.browser_options: list[str] = []
        self._add_programs()
        self._add_settings()
        for path in sorted(path.resolve() for path in (*map(Path, MASKED), *private)):
            self._hide(path)
        python = self._system_python() or self._mount_host_python()
        install_agent(self._host_path(PROGRAMS), seen_as=PROGRAMS, python=python)

    def with_volumes(self, folder: Path, volumes: Sequence[Mount]) -> "SandboxRoot":
        """Return a copy of this root, in `folder`, that also mounts the volumes.

        The root is read-only and shared, so the mount points have to be made in a copy.
        """
        shutil.copytree(self._folder, folder, symlinks=True)
        root = copy.copy(self)
        root._folder, root.options = folder, ["--ro-bind", str(folder), *self.options[2:]]
        for volume in volumes:
            root._host_path(volume.target).mkdir(parents=True)
            bind = "--ro-bind" if volume.read_only else "--bind"
            root.options += [bind, str(volume.source), str(volume.target)]
        return root

    def _host_path(self, inside: Path | str) -> Path:
        return self._folder / Path(inside).relative_to("/")

    def _mount(self, source: Path, inside: Path) -> None:
        point = self._host_path(inside)
        point.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            point.mkdir(exist_ok=True)
        else:
            point.touch()
        self.options += ["--ro-bind", str(source), str(inside)]

    def _mount_empty(self, inside: Path) -> None:
        self.options += ["--ro-bind", str(self._host_path("/var/empty")), str(inside)]

    def _add_programs(self) -> None:
        for path in (HOST / name for name in SYSTEM):
            if path.is_symlink():
                self._host_path(path).symlink_to(path.readlink())
            elif path.is_dir():
                self._mount(path, path)
                self._mounted.append(path)

    def _add_settings(self) -> None:
        settings = HOST / "etc"
        for name, text in GENERATED_SETTINGS.items():
            self._host_path(settings / name).write_text(text)
        for path in (settings / name for name in MOUNTED_SETTINGS):
            if os.access(path, os.R_OK):
                self._mount(path, path)
        for path in (settings / name for name in BROWSER_SETTINGS):
            self._host_path(path).mkdir()
            self.browser_options += ["--ro-bind-try", str(path), str(path)]
        for pattern in COPIED_SETTINGS:
            for path in settings.glob(pattern):
                self._host_path(path).parent.mkdir(parents=True, exist_ok=True)
                with suppress(PermissionError, FileNotFoundError, IsADirectoryError):
                    shutil.copyfile(path, self._host_path(path))

    def _is_visible(self, path: Path) -> bool:
        shown = any(path.is_relative_to(folder) for folder in self._mounted)
        return shown and not any(path.is_relative_to(folder) for folder in self._hidden)

    def _hide(self, path: Path) -> None:
        # Some system accounts have a folder of programs, such as /usr/sbin, as their home.
        has_programs = any(Path(entry).is_relative_to(path) for entry in SEARCH_PATH.split(":"))
        if self._is_visible(path) and os.path.isdir(path) and not has_programs:  # noqa: PTH112
            self._mount_empty(path)
            self._hidden.append(path)

    def _system_python(self) -> Path | None:
        for folder in SEARCH_PATH.split(":"):
            python = shutil.which("python3", path=folder)
            if python and self._is_visible(Path(python).resolve()):
                return Path(python).resolve()
        return None

    def _mount_host_python(self) -> Path:
        """Mount this interpreter and its standard library, without any installed package."""
        files, executable = interpreter_files(), HOST_PYTHON / EXECUTABLE
        for place, source in files.items():
            self._mount(source, HOST_PYTHON / place)
        if (files[STANDARD_LIBRARY] / "site-packages").is_dir():
            self._mount_empty(HOST_PYTHON / STANDARD_LIBRARY / "site-packages")
        write_script(
            self._host_path(PROGRAMS / "python3"),
            f'export LD_LIBRARY_PATH="${{LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}}{HOST_PYTHON}/lib"\n'
            f'exec {executable} "$@"',
        )
        return PROGRAMS / "python3"
