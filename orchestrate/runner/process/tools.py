"""Checks a container's tools before the agent starts, and installs missing ones where it can."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from orchestrate.runner.process.supervision import Exit
from orchestrate.wire.protocol import WantedTool
from orchestrate.wire.versions import OTHER_NAMES, accepts, version_in

Run = Callable[[Sequence[str], bool], Exit]
"""Runs a command in the confinement. With True, standard output is captured instead of logged."""

_FIND = 'command -v "$1" >/dev/null'
_ASK_VERSION = f'{_FIND} && {{ "$1" --version 2>&1 || :; }}'
_CHECK = 'exec "$@" 2>&1'
# Debian's pip refuses even the user's own folder without PIP_BREAK_SYSTEM_PACKAGES.
_INSTALL = 'mkdir -p "$ORCHESTRATE_TOOLS/bin" && export PIP_BREAK_SYSTEM_PACKAGES=1 && exec "$@"'
# A script, since a virtual environment's Python loses its packages when called through a link.
_FORWARD = r"""
file="$ORCHESTRATE_TOOLS/bin/$1"
rm -f "$file" && printf '#!/bin/sh\nexec %s "$@"\n' "$2" > "$file" && chmod +x "$file"
"""
_SHOWN_CHARACTERS = 300


class MissingTool(Exception):
    """A tool is missing and could not be installed. The message names it and gives the remedy."""


def with_tools_folder(env: Mapping[bytes, bytes], home: Path) -> dict[bytes, bytes]:
    """Return `env` with tools installed in ~/.local, where pip and pipx put them by default."""
    folder = bytes(home / ".local")
    return {
        b"NPM_CONFIG_PREFIX": folder,
        **env,
        b"ORCHESTRATE_TOOLS": folder,
        b"PATH": folder + b"/bin:" + env[b"PATH"],
    }


def provide(tool: WantedTool, run: Run, note: Callable[[str], None]) -> None:
    """Check a tool, and install it if need be. Raise `MissingTool` if it is still unusable.

    If the program is there under another name, a script of the tool's name is made to call it.
    """
    label = " ".join(filter(None, (tool["name"], tool["version"])))
    if not (problem := _problem(tool, run)):
        return
    for other in _other_commands(tool):
        ended = run(_shell(_CHECK, *other.split(), "--version"), True)
        if ended.code:
            continue
        found = version_in(ended.output.decode(errors="replace"))
        if tool["version"] and not accepts(tool["version"], found):
            problem += f", and `{other} --version` gives {found[:_SHOWN_CHARACTERS]!r}"
        elif not run(_shell(_INSTALL, *_shell(_FORWARD, tool["name"], other)), False).code:
            return
    if not tool["install"]:
        raise MissingTool(
            f"The tool {label} is missing: {problem}. Use an image that has it, or give the tool "
            "install_instructions."
        )
    note(f"Installing {label}, since {problem}.")
    if code := run(_shell(_INSTALL, *tool["install"]), False).code:
        raise MissingTool(
            f"The tool {label} is missing: its install_instructions exited with code {code}. They "
            "can write to $ORCHESTRATE_TOOLS, and have only the container's network_policy."
        )
    if problem := _problem(tool, run):
        raise MissingTool(
            f"The tool {label} is missing after its install_instructions: {problem}. Have them "
            "put that version in $ORCHESTRATE_TOOLS/bin."
        )


def _other_commands(tool: WantedTool) -> list[str]:
    """Return the commands that may stand in for the tool: python3 and python3.11 for python."""
    if tool["check"] or tool["name"] not in OTHER_NAMES:
        return []
    minor = re.match(r"\d+\.\d+", tool["version"] or "") if tool["name"] == "python" else None
    return [*OTHER_NAMES[tool["name"]], *([f"python{minor[0]}"] if minor else [])]


def _problem(tool: WantedTool, run: Run) -> str | None:
    """Return why the tool is unusable, or None if it is ready."""
    name, wanted, check = tool["name"], tool["version"], tool["check"]
    command = _shell(_CHECK, *check) if check else _shell(_ASK_VERSION if wanted else _FIND, name)
    ended = run(command, True)
    output = ended.output.decode(errors="replace").strip()
    if ended.code and not check:
        return "it is not on PATH"
    if ended.code:
        last = output.rpartition("\n")[2][:_SHOWN_CHARACTERS]
        return f"its check exited with code {ended.code}" + (f" ({last})" if last else "")
    if wanted and not accepts(wanted, found := version_in(output)):
        asked = "its check" if check else f"`{name} --version`"
        return f"{asked} gives {found[:_SHOWN_CHARACTERS]!r}"
    return None


def _shell(script: str, *arguments: str) -> list[str]:
    return ["sh", "-c", script, "orchestrate", *arguments]
