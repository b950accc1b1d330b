"""Encodes payloads as JSON, and enforces Step Functions' size limit."""

import json
from typing import Any

from orchestrate.local.asl.failures import DATA_LIMIT, Failure

PAYLOAD_BYTES = 256 * 1024

_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def encode(value: Any, what: str) -> str:
    """Return `value` as JSON. `what` names it in the error.

    Raises `Failure` over the size limit, and TypeError or ValueError for what JSON cannot hold.
    """
    text = _ENCODER.encode(value)
    size = len(text) if text.isascii() else len(text.encode(errors="surrogatepass"))
    if size > PAYLOAD_BYTES:
        raise Failure(
            DATA_LIMIT,
            f"The {what} has {size} bytes, and the limit is {PAYLOAD_BYTES}. Pass ids, not data.",
        )
    return text
