"""Packs a workflow's `files` into the archive that every step receives."""

import gzip
import io
import os
import stat
import tarfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from orchestrate.errors import Refused
from orchestrate.formats.files import FileEntry, cannot_read
from orchestrate.formats.parsing.text import printable
from orchestrate.model import limits

# Every member's mtime. It is fixed so that equal files give an equal archive, and after 1980 so
# that a step can zip the files.
_MODIFIED = 946_684_800


def pack(files: Sequence[FileEntry], *, leave_out: Path) -> bytes | None:
    """Return a tar.gz of the files, or None if there are none.

    The archive depends only on names, contents and exec bits. `leave_out` is Orchestrate's data
    folder, which is skipped.
    """
    if not files:
        return None
    buffer = io.BytesIO()
    try:
        members = _members(files, Path(os.path.realpath(leave_out)))
        with (
            gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=3, mtime=0) as compressed,
            tarfile.open(fileobj=compressed, mode="w", format=tarfile.PAX_FORMAT) as archive,
        ):
            for member, source in members:
                if member.isreg():
                    with source.open("rb") as content:
                        archive.addfile(member, content)
                else:
                    archive.addfile(member)
    except OSError as error:
        raise Refused(f"files: {cannot_read(error)}") from None
    return buffer.getvalue()


def _members(files: Sequence[FileEntry], leave_out: Path) -> list[tuple[tarfile.TarInfo, Path]]:
    """List the archive's members without reading them, so that an oversized set fails early."""
    members = []
    total = 0
    for entry in files:
        for source, destination, status in _walk(entry, leave_out):
            if (member := _member(source, destination, status)) is None:
                continue
            members.append((member, source))
            # Counting the header also bounds the number of empty files.
            total += member.size + tarfile.BLOCKSIZE
            if total > limits.FILES_BYTES:
                raise Refused(
                    f"files: together they are over the limit of "
                    f"{limits.FILES_BYTES // limits.MIB} MiB, reached at {printable(source)}. "
                    "Name only what the steps need."
                )
    return sorted(members, key=lambda pair: pair[0].name.split("/"))


def _walk(
    entry: FileEntry, leave_out: Path
) -> Iterator[tuple[Path, PurePosixPath, os.stat_result]]:
    if entry.named:
        root = Path(os.path.realpath(entry.source))
    else:
        root = Path(os.path.realpath(entry.source.parent), entry.source.name)
    if entry.named and root == leave_out:
        raise Refused(
            f"files: {printable(entry.source)} is Orchestrate's own data folder. "
            "Name the files that the steps need, or keep the data folder elsewhere."
        )
    # Skip a glob's match inside the data folder, unless the workflow file itself is in there.
    if not entry.named and leave_out in root.parents[: len(entry.destination.parts) - 1]:
        return
    pending = [(root, entry.destination)]
    while pending:
        source, destination = pending.pop()
        if source == leave_out:
            continue
        status = source.lstat()
        if destination.name:
            yield source, destination, status
        if stat.S_ISDIR(status.st_mode):
            pending += ((child, destination / child.name) for child in source.iterdir())


def _member(
    source: Path, destination: PurePosixPath, status: os.stat_result
) -> tarfile.TarInfo | None:
    member = tarfile.TarInfo(str(destination))
    member.mtime, member.mode = _MODIFIED, 0o755
    if stat.S_ISDIR(status.st_mode):
        member.type = tarfile.DIRTYPE
    elif stat.S_ISLNK(status.st_mode):
        member.type, member.linkname = tarfile.SYMTYPE, str(source.readlink())
    elif stat.S_ISREG(status.st_mode):
        member.size = status.st_size
        member.mode = 0o755 if status.st_mode & 0o111 else 0o644
    else:
        return None
    return member
