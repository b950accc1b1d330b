"""Store a workspace's uploads, each named by the digest of its content."""

import hashlib

from orchestrate.errors import Refused
from orchestrate.model import limits
from orchestrate.ports import Blobs
from orchestrate.store import keys


class Uploads:
    def __init__(self, blobs: Blobs, workspace: str) -> None:
        self._blobs = blobs
        self._workspace = workspace

    def key_of(self, sha256: str) -> str:
        return keys.upload(self._workspace, sha256)

    def has(self, sha256: str) -> bool:
        return self._blobs.size(self.key_of(sha256)) is not None

    def put_unless_present(self, data: bytes) -> str:
        sha256 = hashlib.sha256(data).hexdigest()
        if not self.has(sha256):
            self._blobs.put(self.key_of(sha256), data)
        return sha256

    def require(self, sha256: str) -> int:
        """Return the upload's size in bytes. Refuse if there is no such upload."""
        if (size := self._blobs.size(self.key_of(sha256))) is None:
            raise Refused(f"Nothing was uploaded as {sha256}. Upload it first, by POST /uploads.")
        return size

    def read(self, sha256: str, most: int) -> bytes:
        """Return the upload's content. Refuse if it is over `most` bytes."""
        if self.require(sha256) > most:
            raise Refused(
                f"The upload {sha256} is over the limit of {most // limits.MIB} MiB. "
                "Hand over large material with 'files'."
            )
        with self._blobs.open(self.key_of(sha256)) as stream:
            return stream.read()
