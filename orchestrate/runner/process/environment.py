"""Builds the environment variables of an attempt's commands."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping

from orchestrate.runner.process.confinement import Confinement
from orchestrate.runner.scripts.agent_cli import PLAN_VARIABLE, SOCKET_VARIABLE

ENTRY_BYTES = 128 * 1024  # Linux's limit on one NAME=value, with its closing NUL
CONTEXT_VARIABLE = "ORCHESTRATE_CONTEXT"
IN_CONTEXT = ("ORCHESTRATE_ITEM",)


def environment(
    declared: Mapping[str, str], confinement: Confinement, note: Callable[[str], None]
) -> dict[bytes, bytes]:
    """Return the confinement's variables, overlaid with the declared ones and the runner's own."""
    inside = confinement.inside
    env = {
        b"LANG": b"C.UTF-8",
        **confinement.variables,
        b"HOME": bytes(inside.home),
        b"TMPDIR": bytes(inside.temp),
        **_for_exec(declared, note),
        CONTEXT_VARIABLE.encode(): bytes(inside.context),
        b"ORCHESTRATE_INPUTS": bytes(inside.inputs),
        b"ORCHESTRATE_OUTPUTS": bytes(inside.outputs),
        SOCKET_VARIABLE.encode(): bytes(inside.socket),
    }
    if confinement.outside.plan.exists():
        env[PLAN_VARIABLE.encode()] = bytes(inside.plan)
    env[b"PATH"] = b":".join(filter(None, (env[b"PATH"], bytes(confinement.programs))))
    return env


def _for_exec(declared: Mapping[str, str], note: Callable[[str], None]) -> dict[bytes, bytes]:
    """Return the variables that exec accepts, and log the others.

    The shortest are taken first, so that a huge one crowds out no others.
    """
    room = os.sysconf("SC_ARG_MAX") // 2  # the other half is for arguments
    accepted = {}
    for name in sorted(declared, key=lambda name: len(declared[name])):
        value = declared[name].encode(errors="replace")
        size = len(name) + len(value) + 2
        if b"\0" in value:
            problem = "holds a NUL character"
        elif size > min(ENTRY_BYTES, room):
            problem = "is too long"
        else:
            accepted[name.encode()] = value
            room -= size
            continue
        remedy = (
            "The context file, $ORCHESTRATE_CONTEXT, has it"
            if name in IN_CONTEXT
            else "Pass it in the workflow's files, or as an input, which the context file has"
        )
        note(f"{name} is left out of the environment, since its value {problem}. {remedy}.")
    return accepted
