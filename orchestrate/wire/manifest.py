"""The list of a step's artifacts. Its paths are percent-encoded, since a name may be any bytes."""

from __future__ import annotations

from typing import TypedDict
from urllib.parse import unquote_to_bytes

MOST_FILES = 10_000
MOST_BYTES = 5 * 1024**3  # also what S3 takes in one request
PATH_BYTES = 1024


class Entry(TypedDict):
    path: str
    size: int
    sha256: str  # also the name of its blob
    executable: bool


def path_bytes(path: str) -> bytes:
    """It must stay inside the folder that it is joined to."""
    data = unquote_to_bytes(path)
    if b"\0" in data or any(part in (b"", b".", b"..") for part in data.split(b"/")):
        raise ValueError(f"the artifact {path[:200]!r} lies outside its folder")
    return data
