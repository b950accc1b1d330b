"""The manifest that lists a step's artifacts, and its limits."""

from __future__ import annotations

from typing import TypedDict
from urllib.parse import unquote_to_bytes

MAX_FILES = 10_000
MAX_BYTES = 5 * 1024**3  # also what S3 takes in one request
PATH_BYTES = 1024


class Entry(TypedDict):
    """One artifact. Its path is percent-encoded, since a file name may be any bytes."""

    path: str
    size: int
    sha256: str  # also the name of its blob
    executable: bool


def path_bytes(path: str) -> bytes:
    """Decode an artifact's path. Raise ValueError if it could lead outside its folder."""
    data = unquote_to_bytes(path)
    if b"\0" in data or any(part in (b"", b".", b"..") for part in data.split(b"/")):
        raise ValueError(f"the artifact {path[:200]!r} lies outside its folder")
    return data
