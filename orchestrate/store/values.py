"""Store text of any size: inside a record if it is short, else in one of the run's blobs."""

import hashlib
import re
from typing import IO

from orchestrate.errors import NotFound
from orchestrate.model.records import RunRef, Value
from orchestrate.ports import Blobs
from orchestrate.store import keys

# A write to DynamoDB is billed by the kilobyte, and a step's row is written several times.
_INLINE_BYTES = 1024
# Each item of a foreach may store the same prompt, or the same list of artifacts. Past this size,
# asking whether the blob is there is cheaper than writing it again.
_LOOK_FIRST_BYTES = 16 * 1024


class Values:
    def __init__(self, blobs: Blobs, run: RunRef) -> None:
        self._blobs = blobs
        self._run = run

    def put(self, text: str) -> Value:
        data = text.encode(errors="replace")
        if len(data) <= _INLINE_BYTES:
            return Value(text=data.decode(), size=len(data))
        return Value(blob=self.put_blob(data), size=len(data))

    def read(self, value: Value) -> str:
        if value.blob is None:
            return value.text or ""
        with self.open_blob(value.blob) as stream:
            return stream.read().decode(errors="replace")

    def put_blob(self, data: bytes) -> str:
        """Store a blob and return its name, a digest. Storing it again changes nothing."""
        name = hashlib.sha256(data).hexdigest()
        key = self.key_of(name)
        if len(data) <= _LOOK_FIRST_BYTES or self._blobs.size(key) != len(data):
            self._blobs.put(key, data)
        return name

    def open_blob(self, name: str) -> IO[bytes]:
        return self._blobs.open(self.key_of(name))

    def key_of(self, name: str) -> str:
        if not re.fullmatch("[0-9a-f]{64}", name):
            raise NotFound("This run has no such blob.")
        return keys.blob(self._run, name)
