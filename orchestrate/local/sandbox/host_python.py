"""Lists the files of the running Python, so that a sandbox can mount them."""

import sys
import sysconfig
from pathlib import Path

EXECUTABLE = Path("bin/python3")
STANDARD_LIBRARY = Path(sys.platlibdir, Path(sysconfig.get_path("stdlib")).name)


def interpreter_files() -> dict[Path, Path]:
    """Map each path under a new prefix to the interpreter's file or folder on the host.

    Of its shared libraries, only those already loaded are included.
    """
    loaded = Path("/proc/self/maps").read_text(errors="replace")
    shared = (Path(sys.base_prefix).resolve() / "lib").glob("*.so*")
    return {
        EXECUTABLE: Path(sys.executable).resolve(),
        STANDARD_LIBRARY: Path(sysconfig.get_path("stdlib")).resolve(),
        **{Path("lib", file.name): file for file in shared if f"{file.resolve()}\n" in loaded},
    }
