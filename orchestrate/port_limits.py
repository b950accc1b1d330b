"""Size and key checks shared by the storage adapters, so a laptop and AWS refuse the same data."""

from collections.abc import Sequence

from orchestrate.errors import Refused
from orchestrate.ports import (
    PARTITION_KEY_BYTES,
    ROW_BYTES,
    SORT_KEY_BYTES,
    TRANSACTION_ACTIONS,
    TRANSACTION_BYTES,
    Delete,
    Key,
    OverLimit,
    Put,
)

# DynamoDB also counts the version and the attribute names towards the size of a row.
ROW_OVERHEAD_BYTES = 64
# The longest key that S3 takes, and the longest file name on common file systems.
BLOB_KEY_BYTES = 1024
BLOB_PART_BYTES = 255


def check_transaction(actions: Sequence[Put | Delete]) -> None:
    """Raise `OverLimit` if DynamoDB would refuse the transaction's size or a repeated row."""
    if len(actions) > TRANSACTION_ACTIONS:
        raise OverLimit(
            f"A transaction has {len(actions)} actions, and the limit is {TRANSACTION_ACTIONS}. "
            "Split it."
        )
    seen: set[Key] = set()
    total = 0
    for action in actions:
        key, body = (
            (action.row.key, action.row.body) if isinstance(action, Put) else (action.key, "")
        )
        check_key(key)
        size = row_bytes(key, body)
        if size > ROW_BYTES:
            raise OverLimit(
                f"The row {tuple(key)} has {size} bytes, and the limit is {ROW_BYTES}. "
                "Keep large values in a blob."
            )
        if key in seen:
            raise OverLimit(f"A transaction names the row {tuple(key)} twice. Merge the actions.")
        seen.add(key)
        total += size
    if total > TRANSACTION_BYTES:
        raise OverLimit(
            f"A transaction has {total} bytes, and the limit is {TRANSACTION_BYTES}. Split it."
        )


def check_key(key: Key) -> None:
    _check_key_length("partition", key.partition, PARTITION_KEY_BYTES)
    _check_key_length("sort", key.sort, SORT_KEY_BYTES)


def check_query(partition: str, prefix: str, after: str | None, limit: int | None) -> None:
    if limit is not None and limit < 1:
        raise Refused(f"A query's limit is {limit}. Give at least 1, or no limit.")
    _check_key_length("partition", partition, PARTITION_KEY_BYTES)
    for bound in (prefix, after):
        if bound:
            _check_key_length("sort", bound, SORT_KEY_BYTES)


def row_bytes(key: Key, body: str) -> int:
    """Return the size that a row counts for against DynamoDB's limits."""
    return ROW_OVERHEAD_BYTES + _bytes(key.partition) + _bytes(key.sort) + _bytes(body)


def check_blob_key(key: str) -> None:
    parts = key.split("/")
    if not key.isprintable() or any(part in ("", ".", "..") for part in parts):
        raise Refused(
            f"{key!r} is not a blob key. Use printable names with '/' between them, "
            "none of them empty, '.' or '..'."
        )
    if _bytes(key) > BLOB_KEY_BYTES or any(_bytes(part) > BLOB_PART_BYTES for part in parts):
        raise Refused(
            f"The blob key {key[:80]!r} is too long. Keep it to {BLOB_KEY_BYTES} bytes, "
            f"and each part to {BLOB_PART_BYTES}."
        )


def _check_key_length(kind: str, text: str, limit: int) -> None:
    size = _bytes(text)
    if not 0 < size <= limit:
        raise OverLimit(f"The {kind} key {text[:80]!r} has {size} bytes. Use 1 to {limit}.")


def _bytes(text: str) -> int:
    try:
        return len(text) if text.isascii() else len(text.encode())
    except UnicodeEncodeError as error:
        raise Refused(
            f"{text[error.start]!r} in {text[:80]!r} cannot be stored. Use valid Unicode text."
        ) from error
