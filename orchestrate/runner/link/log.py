"""An attempt's log, in bounded memory: the head goes out live, and the tail at the end."""

from __future__ import annotations

from orchestrate.wire.protocol import INLINE_BYTES, RECENT_CHARACTERS

HEAD_BYTES = 3 * 1024 * 1024
TAIL_BYTES = 1024 * 1024


def _inside_character(data: bytes | bytearray, index: int) -> bool:
    return index < len(data) and data[index] & 0xC0 == 0x80


def _boundary(data: bytes | bytearray, limit: int) -> int:
    """Return the largest length up to `limit` that splits no UTF-8 character."""
    while _inside_character(data, limit):
        limit -= 1
    return min(limit, len(data))


class Log:
    """Buffers the first `HEAD_BYTES` and the last `TAIL_BYTES` of a log, and drops the middle."""

    def __init__(self) -> None:
        self.recent = ""
        self._unsent = bytearray()
        self._head_room = HEAD_BYTES
        self._tail = bytearray()
        self._left_out = 0

    @property
    def unsent_bytes(self) -> int:
        return len(self._unsent)

    def write(self, text: str) -> None:
        self.recent = (self.recent + text[-RECENT_CHARACTERS:])[-RECENT_CHARACTERS:]
        data = text.encode(errors="replace")
        head = _boundary(data, self._head_room)
        self._unsent += data[:head]
        self._head_room = self._head_room - head if head == len(data) else 0
        self._tail += data[head:]
        excess = max(0, len(self._tail) - TAIL_BYTES)
        while _inside_character(self._tail, excess):
            excess += 1
        del self._tail[:excess]
        self._left_out += excess

    def note(self, message: str) -> None:
        """Add a line of the runner's own."""
        gap = "\n" if self.recent and not self.recent.endswith("\n") else ""
        self.write(f"{gap}orchestrate: {message}\n")

    def end(self) -> None:
        """Queue the tail for sending. Nothing may be written after this."""
        if self._left_out:
            line = f"\norchestrate: {self._left_out:,} bytes of the log were left out here.\n"
            self._unsent += line.encode()
        self._unsent += self._tail

    def take(self) -> str:
        """Remove and return as much unsent text as fits in one report."""
        size = _boundary(self._unsent, INLINE_BYTES)
        text = self._unsent[:size].decode()
        del self._unsent[:size]
        return text
