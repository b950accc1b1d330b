"""Checks the commits that a `publish` task is about to push: their paths, size and secrets."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterable, Sequence
from itertools import groupby

from orchestrate.runner.git import patches
from orchestrate.runner.git.merging import listed
from orchestrate.runner.git.program import Git, GitRefusal, lines
from orchestrate.wire.checkouts import Publish
from orchestrate.wire.secret_forms import forms_of

_NOTHING_PUSHED = "Nothing was pushed."


def check_commits(git: Git, publish: Publish, base: str, commit: str) -> None:
    """Raise `GitRefusal` if a commit between `base` and `commit` breaks one of the task's rules."""
    new = git.text("rev-list", commit, f"^{base}").split()
    # Of a merge, -c lists what differs from every parent: the rest is in the commits merged.
    options = ("--stdin", "-r", "-z", "-c", "--root", "--no-renames", "--no-commit-id")
    touched = git.text("diff-tree", *options, "--name-only", given=lines(new)).split("\0")
    check_paths(git, publish, patches.changed_paths(git, base, commit))
    try:
        check_paths(git, publish, filter(None, touched))
    except GitRefusal as refusal:
        raise GitRefusal(
            f"{refusal} A later commit undoes that change, so `squash: true` would do too."
        ) from None
    most = publish["max_changed_lines"]
    if most is not None and (changed := _changed_lines(git, base, commit)) > most:
        raise GitRefusal(
            f"The work changes {changed:,} lines, and max_changed_lines is {most:,}. "
            f"{_NOTHING_PUSHED} Make a smaller change, or raise the limit."
        )
    _check_secrets(git, publish["secrets"], base, commit)


def _changed_lines(git: Git, base: str, commit: str) -> int:
    """Count the lines added and removed. A file that was only moved has none."""
    rows = git.text("diff-tree", "-r", "--find-renames", "--numstat", base, commit).split("\n")
    return sum(int(count) for row in rows for count in row.split("\t")[:2] if count.isdigit())


def check_paths(git: Git, publish: Publish, paths: Iterable[str]) -> None:
    """Raise `GitRefusal` if one of the paths is denied, or is not allowed."""
    paths = sorted(set(paths))
    if denied := _matching(git, publish["deny_paths"], paths, is_denial=True):
        raise GitRefusal(
            f"The work changes {listed(sorted(denied))}, which deny_paths forbids. "
            f"{_NOTHING_PUSHED} Leave that alone, or give the task other deny_paths."
        )
    if publish["allow_paths"] is not None:
        allowed = _matching(git, publish["allow_paths"], paths, is_denial=False)
        if outside := [path for path in paths if path not in allowed]:
            raise GitRefusal(
                f"The work changes {listed(outside)}, outside allow_paths. {_NOTHING_PUSHED} "
                "Leave that alone, or add it to allow_paths."
            )


def _matching(
    git: Git, patterns: Sequence[str], paths: Sequence[str], *, is_denial: bool
) -> set[str]:
    """Return the paths that the patterns match. One with `!` takes back what earlier ones matched.

    A denial ignores case, as a forge or a laptop may. A name that is allowed is so only at the top.
    """
    matched: set[str] = set()
    for is_exception, same in groupby(patterns, lambda pattern: pattern.startswith("!")):
        rules = [_as_rule(at.removeprefix("!"), anywhere=is_denial != is_exception) for at in same]
        found = _ignored(git, rules, paths, any_case=is_denial)
        matched = matched - found if is_exception else matched | found
    return matched


def _as_rule(pattern: str, *, anywhere: bool) -> str:
    """Return a pattern as a line of a .gitignore. With `anywhere`, a bare name is in any folder."""
    if pattern in (".", "./", "/"):
        return "*"
    pattern = re.sub(r"^\./", "/", pattern)
    if "/" in pattern.rstrip("/") or pattern.startswith("*"):
        return "/" + pattern if pattern.startswith("#") else pattern
    return ("**/" if anywhere else "/") + pattern


def _ignored(
    git: Git, patterns: Sequence[str], paths: Sequence[str], *, any_case: bool
) -> set[str]:
    """Return the paths that a .gitignore with these lines would ignore."""
    (git.folder / "info" / "exclude").write_bytes(lines(patterns))
    # "./" keeps git from reading a name that begins with a colon as an instruction.
    given = b"".join(b"./%b\0" % os.fsencode(path) for path in paths)
    with tempfile.TemporaryDirectory() as empty:
        options = ("-C", empty, "--work-tree=.", "-c", f"core.ignoreCase={any_case}")
        command = (*options, "check-ignore", "--no-index", "--stdin", "-z")
        result = git.run(*command, given=given, may_fail=True)
    if result.code not in (0, 1):
        raise GitRefusal(f"The changed paths cannot be checked: {result.error} {_NOTHING_PUSHED}")
    return {os.fsdecode(path[2:]) for path in result.output.split(b"\0")[:-1]}


def _check_secrets(git: Git, secrets: dict[str, list[str]], base: str, commit: str) -> None:
    """Search every new object, which covers files, their names, messages and authors."""
    forms = {
        form.encode(errors="replace"): name
        for name, values in secrets.items()
        for value in values
        for form in forms_of(value)
    }
    if not forms:
        return
    listing = git.text("rev-list", "--objects", commit, f"^{base}")
    objects = [line.partition(" ")[::2] for line in listing.split("\n")]
    if not (name := _secret_in(git, [id_ for id_, _ in objects], forms)):
        return
    while len(objects) > 1:  # halve the list until one object is left to name
        first, second = objects[: len(objects) // 2], objects[len(objects) // 2 :]
        found = _secret_in(git, [id_ for id_, _ in first], forms)
        objects, name = (first, found) if found else (second, name)
    name = _secret_in(git, [objects[0][0]], forms) or name
    raise GitRefusal(
        f"The secret {name} is in {objects[0][1] or 'a commit message or a name'}, in a commit of "
        f"the work. {_NOTHING_PUSHED} Keep it out of every commit, or remove it in a later step "
        "and publish with `squash: true`."
    )


def _secret_in(git: Git, objects: Sequence[str], forms: dict[bytes, str]) -> str | None:
    """Return the name of a secret that one of the objects holds, if one does."""
    overlap, window = max(map(len, forms)), b""
    # No heading between the objects: its id and size could look like a short secret.
    for chunk in git.stream("cat-file", "--batch=", "--buffer", given=lines(objects)):
        window = window[-overlap:] + chunk
        if name := next((name for form, name in forms.items() if form in window), None):
            return name
    return None
