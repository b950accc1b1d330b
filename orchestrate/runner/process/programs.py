"""Installs the `orchestrate-*` programs in the folder that comes last on every agent's PATH."""

from __future__ import annotations

import pkgutil
import shlex
from dataclasses import replace
from pathlib import Path

import orchestrate.harnesses as harnesses
from orchestrate.runner import scripts
from orchestrate.runner.process.confinement import Invocation

_SCRIPTS = {
    "agent": "agent_cli.py",
    "relay": "relay.py",
    "browser": "browser.py",
    "drain": "drain.py",
}
_HARNESS_MAIN = b"from orchestrate.harnesses.main import main\n\nraise SystemExit(main())\n"
_BROWSER_FIRST = (
    b'ORCHESTRATE_BROWSER=$("$1" </dev/null) && export ORCHESTRATE_BROWSER && shift && exec "$@"'
)

# Runs the command, and then `orchestrate-drain` if another process still has its output open. The
# shell looks for one itself, since starting Python would slow every step down. `said` is the
# shell's remark on a signal, such as "Killed", which is left out if the runner sent that signal.
_THEN_DRAIN = b"""\
trap : HUP INT QUIT USR1 USR2
trap 'orchestrate_mode=stopping' TERM
exec 3>&1 4>&2
said=$(trap : HUP INT QUIT TERM USR1 USR2; exec 2>&1; shift 2; (exec "$@" >&3 2>&4 3>&- 4>&-); exit)
set -- $? "$1" "${orchestrate_mode:-$2}"
[ -z "$said" ] || [ "$3" = stopping ] || echo "$said" >&2
for at in /proc/[0-9]*/fd; do
  case $at in /proc/$$/fd | /proc/$PPID/fd | *\\**) continue ;; esac
  if [ "$3" = stopping ] || [ $at/1 -ef /proc/$$/fd/1 ] || [ $at/1 -ef /proc/$$/fd/2 ] ||
    [ $at/2 -ef /proc/$$/fd/2 ]; then
    "$2" "$3" </dev/null
    break
  fi
done
exit "$1"
"""


def install_agent(folder: Path, *, seen_as: Path, python: Path) -> None:
    """Write the programs into `folder`. `seen_as` and `python` are paths as the agent sees them."""
    for name, file in _SCRIPTS.items():
        source = pkgutil.get_data(scripts.__name__, file)  # works from a zip too
        assert source is not None
        (folder / f".{file}").write_bytes(source)
        # Not a #! line, which takes neither spaces nor long paths. -I keeps the agent's PYTHON*
        # variables from breaking the call.
        command = shlex.join([str(python), "-IS", str(seen_as / f".{file}")])
        write_script(folder / f"orchestrate-{name}", f'exec {command} "$@"')
    program = {"__main__.py": _HARNESS_MAIN, "orchestrate/__init__.py": b"", **_harness_files()}
    for name, content in program.items():
        (folder / ".harness" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / ".harness" / name).write_bytes(content)
    command = shlex.join([str(python), "-IS", str(seen_as / ".harness")])
    write_script(folder / "orchestrate-harness", f"exec {command}")


def _harness_files() -> dict[str, bytes]:
    names = ("__init__", *(module.name for module in pkgutil.iter_modules(harnesses.__path__)))
    sources = {name: pkgutil.get_data(harnesses.__name__, f"{name}.py") for name in names}
    return {f"orchestrate/harnesses/{name}.py": source or b"" for name, source in sources.items()}


def with_browser(invocation: Invocation, programs: Path) -> Invocation:
    """Wrap a command so that Chromium starts first, with its address in $ORCHESTRATE_BROWSER."""
    browser = bytes(programs / "orchestrate-browser")
    prefix = [b"/bin/sh", b"-c", _BROWSER_FIRST, b"orchestrate", browser]
    return replace(invocation, command=[*prefix, *invocation.command])


def with_drain(invocation: Invocation, programs: Path, timeout: float) -> Invocation:
    """Wrap a command so that it ends only once its filters have written all of its output."""
    drain = bytes(programs / "orchestrate-drain")
    prefix = [b"/bin/sh", b"-c", _THEN_DRAIN, b"orchestrate", drain, b"%f" % timeout]
    return replace(invocation, command=[*prefix, *invocation.command])


def write_script(path: Path, body: str) -> None:
    path.write_text(f"#!/bin/sh\n{body}\n", encoding="utf-8", errors="surrogateescape")
    path.chmod(0o755)
