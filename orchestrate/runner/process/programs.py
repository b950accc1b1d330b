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
    "checkout": "checkout.py",
}
_HARNESS_MAIN = b"from orchestrate.harnesses.main import main\n\nraise SystemExit(main())\n"
_BROWSER_FIRST = (
    b'ORCHESTRATE_BROWSER=$("$1" </dev/null) && export ORCHESTRATE_BROWSER && shift && exec "$@"'
)

THEN_DRAIN = """\
set -- $?
newest=0 oldest=0
{ read -r _ _ _ _ newest </proc/loadavg; } 2>/dev/null
[ "$newest" -lt $$ ] || [ "$newest" -gt $(($$ + 100)) ] || oldest=$$
for at in /proc/[0-9]*; do
  case ${at#/proc/} in $$ | "$PPID" | "$!" | *\\*) continue ;; esac
  [ "${at#/proc/}" -gt $oldest ] || continue
  if [ "$orchestrate_stopping" ] || [ $at/fd/1 -ef /proc/$$/fd/1 ] ||
    [ $at/fd/1 -ef /proc/$$/fd/2 ] || [ $at/fd/2 -ef /proc/$$/fd/2 ]; then
    "$orchestrate_programs/orchestrate-drain" "$orchestrate_stopping" $! </dev/null
    break
  fi
done
"""
"""Shell code to follow a command: runs `orchestrate-drain` if a process still has its output open.

The shell looks for one itself, since starting Python would slow every step down. If few processes
have started since the shell, it looks only at those. The shell sets `orchestrate_programs`, and
after a SIGTERM `orchestrate_stopping`. Its own background job is spared. $1 gets the exit code.
"""

# `said` is the shell's remark on a signal, such as "Killed". It is left out if the runner sent it.
_RUN_AND_DRAIN = f"""\
trap : HUP INT QUIT USR1 USR2
trap 'orchestrate_stopping=yes' TERM
orchestrate_programs=$1
exec 3>&1 4>&2
said=$(trap : HUP INT QUIT TERM USR1 USR2; exec 2>&1; shift; (exec "$@" >&3 2>&4 3>&- 4>&-); exit)
{THEN_DRAIN}
[ -z "$said" ] || [ "$orchestrate_stopping" ] || echo "$said" >&2
exit "$1"
""".encode()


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


def with_drain(invocation: Invocation, programs: Path) -> Invocation:
    """Wrap a command in a shell that ends with `THEN_DRAIN`, for a confinement that has none."""
    prefix = [b"/bin/sh", b"-c", _RUN_AND_DRAIN, b"orchestrate", bytes(programs)]
    return replace(invocation, command=[*prefix, *invocation.command])


def write_script(path: Path, body: str) -> None:
    path.write_text(f"#!/bin/sh\n{body}\n", encoding="utf-8", errors="surrogateescape")
    path.chmod(0o755)
