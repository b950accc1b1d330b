"""Uploads the artifacts in a step's outputs folder, and downloads those that it is given."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import stat
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, TypeVar
from urllib.parse import quote

from orchestrate.runner.files.input_cache import Copies
from orchestrate.runner.link.delivery import Delivery
from orchestrate.wire.manifest import MAX_BYTES, MAX_FILES, PATH_BYTES, Entry, path_bytes

TRANSFERS = 8  # in parallel
CHUNK_BYTES = 1024 * 1024

T = TypeVar("T")
R = TypeVar("R")


class CannotStore(Exception):
    """The agent's files cannot be stored. The message gives the remedy."""


def decode_path(path: str) -> Path:
    """Return a manifest's path as a relative `Path`. Raise ValueError if it leaves its folder."""
    return Path(os.fsdecode(path_bytes(path)))


def receive(
    folder: Path,
    manifests: Mapping[str, str],
    delivery: Delivery,
    copies: Copies,
    check: Callable[[], None],
) -> None:
    """Put artifacts in `folder`, and download those that are not among `copies`.

    `manifests` maps each subfolder to its manifest's blob.
    """

    def entries(subfolder: str) -> list[tuple[Path, Entry]]:
        check()
        with delivery.open(manifests[subfolder]) as manifest:
            inner = folder / decode_path(quote(subfolder))
            return [(inner / decode_path(entry["path"]), entry) for entry in json.load(manifest)]

    def fetch(wanted: tuple[str, tuple[Path, Entry]]) -> None:
        check()
        name, (path, entry) = wanted
        mode = 0o755 if entry["executable"] else 0o644

        def download() -> None:
            path.unlink(missing_ok=True)  # never write through a link to a cached copy
            with delivery.open(entry["sha256"]) as blob, path.open("xb") as file:
                shutil.copyfileobj(blob, file, CHUNK_BYTES)
            path.chmod(mode)

        def is_intact(copy: Path) -> bool:
            with copy.open("rb") as file:
                same_mode = stat.S_IMODE(copy.stat().st_mode) == mode
                return same_mode and digest_of(file, check) == entry["sha256"]

        path.parent.mkdir(parents=True, exist_ok=True)
        copies.place(name, path, download=download, is_intact=is_intact, check=check)

    files = [file for listed in _parallel_map(entries, list(manifests)) for file in listed]
    names = copies.names_for([entry for _, entry in files])
    _parallel_map(fetch, list(zip(names, files)))


def send(
    folder: Path, delivery: Delivery, check: Callable[[], None], note: Callable[[str], None]
) -> str | None:
    """Upload the files in `folder`, and return their manifest's blob, or None if it has no files.

    The agent's processes must have ended.
    """

    def store(path: Path) -> Entry:
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            status, digest = os.fstat(file.fileno()), digest_of(file, check)
            delivery.upload_file(file, status.st_size, digest)
        name = quote(os.fsencode(path.relative_to(folder)))
        executable = bool(status.st_mode & stat.S_IXUSR)
        return {"path": name, "size": status.st_size, "sha256": digest, "executable": executable}

    files = _within_limits(_files_in(folder, note))
    return delivery.upload(json.dumps(_parallel_map(store, files)).encode()) if files else None


def _files_in(folder: Path, note: Callable[[str], None]) -> Iterator[tuple[Path, int]]:
    """Yield the path and size of each regular file, and log what is left out."""
    if folder.is_symlink() or not folder.is_dir():
        raise CannotStore("$ORCHESTRATE_OUTPUTS is no longer a folder. Put files inside it.")
    owner, pending, left_out = folder.stat().st_uid, [folder], []
    while pending:
        make_readable(pending[-1], 0o500)
        for path in pending.pop().iterdir():
            name = os.fsencode(path.relative_to(folder))
            if len(name) > PATH_BYTES:
                raise CannotStore(
                    f"The path of the artifact {_shown(name)} is over {PATH_BYTES:,} bytes. "
                    "Shorten it, or pack the folder with tar."
                )
            status = path.lstat()
            if stat.S_ISDIR(status.st_mode):
                pending.append(path)
            elif stat.S_ISREG(status.st_mode) and not is_foreign(status, owner):
                make_readable(path, 0o400)
                yield path, status.st_size
            else:
                left_out.append(name)
    if left_out:
        more = f" and {len(left_out) - 1:,} more" if len(left_out) > 1 else ""
        note(
            f"Only plain files become artifacts, not links. Left out: {_shown(left_out[0])}{more}."
        )


def _within_limits(files: Iterator[tuple[Path, int]]) -> list[Path]:
    paths, total = [], 0
    for path, size in files:
        paths.append(path)
        total += size
        if len(paths) > MAX_FILES:
            raise CannotStore(
                f"The step left more than {MAX_FILES:,} artifacts. Pack them with tar."
            )
        if total > MAX_BYTES:
            raise CannotStore(
                f"The step's artifacts are over {MAX_BYTES // 1024**3} GiB. "
                "Compress them, or pass them on in a volume."
            )
    return sorted(paths)


def is_foreign(status: os.stat_result, owner: int) -> bool:
    """Return whether a file is a hard link to a file of someone other than `owner`.

    In a container the runner is root, so it could otherwise upload a file that the agent cannot
    read.
    """
    return status.st_nlink > 1 and status.st_uid != owner


def make_readable(path: Path, permissions: int) -> None:
    if (mode := path.lstat().st_mode) & permissions != permissions:
        path.chmod(mode | permissions)


def _shown(name: bytes) -> str:
    return repr(name.decode(errors="replace"))


def digest_of(file: IO[bytes], check: Callable[[], None]) -> str:
    digest = hashlib.sha256()
    while chunk := file.read(CHUNK_BYTES):
        check()
        digest.update(chunk)
    return digest.hexdigest()


def _parallel_map(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map `work` over `items` on several threads, since small transfers are bound by latency."""
    if len(items) < 2:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(TRANSFERS, "runner-artifacts") as pool:
        return list(pool.map(work, items))
