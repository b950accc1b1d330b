"""The files of the running Python, for a sandbox that is lent it."""

import sys
import sysconfig
from pathlib import Path

EXECUTABLE = Path("bin/python3")
STANDARD_LIBRARY = Path(sys.platlibdir, Path(sysconfig.get_path("stdlib")).name)


def interpreter_files() -> dict[Path, Path]:
    """By their places under a new prefix. Of its shared libraries, only those loaded by now."""
    loaded = Path("/proc/self/maps").read_text(errors="replace")
    shared = (Path(sys.base_prefix).resolve() / "lib").glob("*.so*")
    return {
        EXECUTABLE: Path(sys.executable).resolve(),
        STANDARD_LIBRARY: Path(sysconfig.get_path("stdlib")).resolve(),
        **{Path("lib", file.name): file for file in shared if f"{file.resolve()}\n" in loaded},
    }
