"""Takes the difference between two commits, file by file, within the limit on a patch's size."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from itertools import groupby

from orchestrate.runner.git.program import Git
from orchestrate.wire.checkouts import PATCH_BYTES, FilePatch
from orchestrate.wire.masking import Masker

_OPTIONS = ("-r", "-z", "--no-renames", "--no-ext-diff", "--no-textconv")
_MOST_ARGUMENTS = 200
_FILE_START = re.compile(rb"^(?=diff --git )", re.MULTILINE)


def changed_paths(git: Git, before: str, after: str) -> list[str]:
    return git.text("diff-tree", *_OPTIONS, "--name-only", before, after).split("\0")[:-1]


def _line_counts(git: Git, *compared: str) -> dict[str, tuple[int | None, int | None]]:
    """Return the lines added and removed, by path. A binary file has no counts."""
    listed = git.run("--literal-pathspecs", "diff-tree", *_OPTIONS, "--numstat", *compared).output
    rows = (entry.split(b"\t", 2) for entry in listed.split(b"\0")[:-1])
    return {
        os.fsdecode(path): (None, None) if added == b"-" else (int(added), int(removed))
        for added, removed, path in rows
    }


def patches_between(
    git: Git, before: str, after: str, masker: Masker, only: Collection[str] | None = None
) -> dict[str, FilePatch]:
    """Return the patch of each file that differs, or of those in `only`, with secrets masked."""
    named = only if only and len(only) <= _MOST_ARGUMENTS else ()
    compared = (before, after, "--", *named)
    counts, texts = _line_counts(git, *compared), iter(_texts(git, compared))
    patches: dict[str, FilePatch] = {}
    for path, (added, removed) in counts.items():
        text = next(texts, b"").decode(errors="replace")
        if only is None or path in only:
            patches[path] = {"added": added, "removed": removed, "text": masker.text(text)}
    return patches


def shown(path: str, masker: Masker) -> str:
    """Return a path as text that can be stored, whatever bytes it has."""
    return masker.text(os.fsencode(path).decode(errors="backslashreplace"))


def _texts(git: Git, compared: tuple[str, ...]) -> list[bytes]:
    """Return each file's part of the patch, in order, as far as `PATCH_BYTES` goes."""
    patch, is_cut = bytearray(), False
    for chunk in git.stream("--literal-pathspecs", "diff-tree", *_OPTIONS, "-p", *compared):
        patch += chunk
        if is_cut := len(patch) > PATCH_BYTES:
            break
    parts = _FILE_START.split(patch)[1:]
    # A file that becomes a link has two parts, under one heading.
    texts = [b"".join(same) for _, same in groupby(parts, lambda part: part.partition(b"\n")[0])]
    return texts[:-1] if is_cut else texts
