"""Reads and writes the git bundle that holds a run's base, and takes packs into a repository.

Beside HEAD, a branch and tags, the bundle has a ref for each submodule's commit and for each commit
at the edge of a shallow clone. `git bundle` itself cannot describe a shallow clone.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

from orchestrate.runner.git.program import Git, GitRefusal, lines
from orchestrate.wire.checkouts import PACK_BYTES, SOURCE_BYTES

SHALLOW = "refs/shallow/"
SUBMODULES = "refs/submodules/"
MOST_REFS = 20_000
_SIGNATURES = (b"# v2 git bundle\n", b"# v3 git bundle\n")
_REF = re.compile(rb"([0-9a-f]{40}) (HEAD|refs/[^\0- ]+)\n")


def write_bundle(git: Git, refs: Mapping[str, str], file: IO[bytes]) -> None:
    """Write these refs, and all that they lead to."""
    file.write(_SIGNATURES[0] + lines([*(f"{id_} {name}" for name, id_ in refs.items()), ""]))
    if not write_pack(git, list(refs.values()), file, SOURCE_BYTES):
        raise GitRefusal(
            f"The repository's history is over the limit of {SOURCE_BYTES >> 30} GiB. "
            "Use a shallow clone of it, made with `git clone --depth 1`."
        )


def write_pack(git: Git, revisions: Sequence[str], file: IO[bytes], most: int) -> bool:
    """Write the objects of `revisions` as a thin pack. Return False if that passes `most` bytes."""
    options = ("--revs", "--thin", "--delta-base-offset", "--quiet", "--stdout")
    for chunk in git.stream("pack-objects", *options, given=lines(revisions)):
        file.write(chunk)
        if file.tell() > most:
            return False
    return True


def read_refs(bundle: IO[bytes]) -> dict[str, str]:
    """Return a bundle's refs, and leave the file at the start of its pack."""
    refs: dict[str, str] = {}
    well_formed = bundle.readline(100) in _SIGNATURES
    while well_formed and (line := bundle.readline(5000)) != b"\n":
        if ref := _REF.fullmatch(line):
            refs[ref[2].decode(errors="replace")] = ref[1].decode()
        well_formed = bool(ref or line == b"@object-format=sha1\n") and len(refs) <= MOST_REFS
    if not well_formed:
        raise GitRefusal(
            "The upload is not a git bundle with a whole history. "
            "Make one with `git bundle create FILE HEAD`."
        )
    return refs


def under(prefix: str, refs: Mapping[str, str]) -> dict[str, str]:
    """Return the refs whose names begin with `prefix`."""
    return {name: id_ for name, id_ in refs.items() if name.startswith(prefix)}


def mark_shallow(git: Git, refs: Mapping[str, str]) -> None:
    """Tell a repository at which commits the bundle's history is cut off."""
    if edge := list(under(SHALLOW, refs).values()):
        (git.folder / "shallow").write_bytes(lines(edge))


def take_pack(git: Git, pack: IO[bytes], *, is_base: bool = False) -> Path:
    """Verify a pack and add it to the repository. Return the path of its file there.

    A step's objects must also pass `git fsck`, which refuses such things as a folder named `.git`.
    The base need not: many old histories fail it harmlessly.
    """
    checks = () if is_base else ("--strict", "--fix-thin", f"--max-input-size={PACK_BYTES}")
    name = git.text("index-pack", "--stdin", *checks, given=pack).split()[1]
    return git.folder / "objects" / "pack" / f"pack-{name}.pack"
