"""The blobs port on a folder: one file for each blob."""

import errno
import os
import stat
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

from orchestrate.errors import DiskFull, NotFound, Refused, Unavailable
from orchestrate.local.interruptions import FULL_DISK_ERRORS
from orchestrate.port_limits import check_blob_key

_FULL = "Free some space on the disk and try again."
_PERMISSIONS = "Check that the folder can be read and written by this user."
_REMEDIES = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EACCES: _PERMISSIONS,
    errno.EPERM: _PERMISSIONS,
    errno.EROFS: _PERMISSIONS,
    errno.EEXIST: "A file is in the way of a folder. Move it, or use another key.",
    errno.EISDIR: "A folder is in the way of the file. Move it, or use another key.",
}
_CHUNK_BYTES = 1024 * 1024


class FolderBlobs:
    def __init__(self, root: Path, on_full: Callable[[DiskFull], None] = lambda _: None) -> None:
        """`on_full` hears of each `DiskFull` before it is raised."""
        self._on_full = on_full
        self._root = Path(os.path.realpath(root))

    def put(self, key: str, data: bytes) -> None:
        self.put_chunks(key, [data])

    def put_file(self, key: str, file: IO[bytes]) -> None:
        self.put_chunks(key, iter(lambda: file.read(_CHUNK_BYTES), b""))

    def put_chunks(self, key: str, chunks: Iterable[bytes]) -> None:
        """Store a blob atomically. Nothing is stored if `chunks` raises, even at its very end."""
        path = self._path(key)
        try:
            _make_folder(path.parent)
            _replace(path, chunks)
        except OSError as error:
            raise self._unavailable("write", key, error) from error

    def open(self, key: str) -> IO[bytes]:
        try:
            return self._path(key).open("rb")
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise NotFound(f"There is no blob {key!r} in {self._root}. Check the key.") from None
        except OSError as error:
            raise self._unavailable("read", key, error) from error

    def size(self, key: str) -> int | None:
        try:
            status = self._path(key).stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise self._unavailable("read", key, error) from error
        return status.st_size if stat.S_ISREG(status.st_mode) else None

    def _path(self, key: str) -> Path:
        check_blob_key(key)
        path = Path(os.path.realpath(self._root / key))
        if not path.is_relative_to(self._root):
            raise Refused(
                f"The blob key {key!r} follows a link out of {self._root}. Remove the link."
            )
        return path

    def _unavailable(self, verb: str, key: str, error: OSError) -> Unavailable:
        remedy = _REMEDIES.get(error.errno or 0, "Check the folder and its disk, and try again.")
        message = f"Cannot {verb} the blob {key!r} in {self._root}: {error.strerror}. {remedy}"
        if error.errno not in FULL_DISK_ERRORS:
            return Unavailable(message)
        self._on_full(full := DiskFull(message))
        return full


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def _replace(path: Path, chunks: Iterable[bytes]) -> None:
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".partial")
    partial = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(descriptor)
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """Flush a folder to disk. Until then, a new file in it may not survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
