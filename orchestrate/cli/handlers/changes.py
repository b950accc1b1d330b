"""`diff` and `fetch`: show what a run has changed, or make a branch of it."""

import shlex
from pathlib import Path

from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.terminal.output import counted, one_line, print_json, say, warn
from orchestrate.model.checkouts import DiffView


def show_diff(
    run_id: str, step: str | None, attempt: int | None, *, stat: bool, as_json: bool
) -> None:
    with open_backend() as backend:
        diff = backend.diff(run_id, step=step, attempt=attempt)
    if as_json:
        print_json(diff.model_dump(mode="json"))
    elif not diff.files:
        more = "" if step else " For work that a step has not handed on, name it with --step."
        warn(f"No changes.{more}")
    else:
        say(_stat(diff) if stat else diff.patch.removesuffix("\n"))
    if diff.commit is None:
        warn("Note: this is work of several steps that has not been merged.")
    if diff.truncated and not stat:
        warn(f"Warning: the patch is too large to show whole. Use: orchestrate fetch {run_id}")


def _stat(diff: DiffView) -> str:
    names = [one_line(file.path) for file in diff.files]
    width = min(max(map(len, names)), 70)
    lines = [
        f" {name:<{width}} | "
        + ("binary" if file.added is None else f"+{file.added} -{file.removed}")
        for name, file in zip(names, diff.files, strict=True)
    ]
    added = sum(file.added or 0 for file in diff.files)
    removed = sum(file.removed or 0 for file in diff.files)
    return "\n".join([*lines, f" {counted(len(lines), 'file')} changed, +{added:,} -{removed:,}"])


def fetch_work(
    run_id: str,
    step: str | None,
    attempt: int | None,
    branch: str | None,
    into: Path,
    *,
    as_json: bool,
) -> None:
    with open_backend() as backend:
        fetched = backend.fetch(run_id, into, branch=branch, step=step, attempt=attempt)
    if as_json:
        print_json(fetched.model_dump(mode="json"))
    else:
        say(f"The branch {fetched.branch} in {fetched.path} is at {fetched.commit[:12]}.")
        say(f"Look at it with: git switch {shlex.quote(fetched.branch)}")
        for other in fetched.others:
            say(f"The branch {other} has commits that an agent left aside.")
