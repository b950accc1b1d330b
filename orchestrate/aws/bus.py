"""The bus port on EventBridge."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from orchestrate.aws.failures import calling, tries, unavailable

if TYPE_CHECKING:
    from mypy_boto3_events import EventBridgeClient
    from mypy_boto3_events.type_defs import PutEventsRequestEntryTypeDef as Entry

SOURCE = "orchestrate"
BATCH_ENTRIES = 10
BATCH_BYTES = 1_000_000
TRIES = 4
_TRANSIENT_CODES = ("InternalException", "InternalFailure", "ThrottlingException")


class EventBus:
    def __init__(self, client: EventBridgeClient, name: str) -> None:
        self._client = client
        self._name = name
        self._purpose = f"publish to the bus {name}"

    def publish(self, events: Sequence[Mapping[str, Any]]) -> None:
        for batch in _batches(map(self._entry, events)):
            self._put(batch)

    def _entry(self, event: Mapping[str, Any]) -> Entry:
        return {
            "EventBusName": self._name,
            "Source": SOURCE,
            "DetailType": event["type"],
            "Detail": json.dumps(dict(event), separators=(",", ":")),
        }

    def _put(self, entries: list[Entry]) -> None:
        """Send one batch. EventBridge can answer 200 yet reject some entries, so retry those."""
        for _ in tries(TRIES):
            with calling(self._purpose):
                reply = self._client.put_events(Entries=entries)
            if not reply.get("FailedEntryCount"):
                return
            results = reply["Entries"]  # in the order of the request
            entries = [e for e, got in zip(entries, results, strict=True) if got.get("ErrorCode")]
            errors = [
                (got["ErrorCode"], got.get("ErrorMessage", ""))
                for got in results
                if got.get("ErrorCode")
            ]
            if permanent := [error for error in errors if error[0] not in _TRANSIENT_CODES]:
                raise unavailable(self._purpose, *permanent[0])
        raise unavailable(self._purpose, *errors[0])


def _batches(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    batch: list[Entry] = []
    total = 0
    for entry in entries:
        size = len((entry["Source"] + entry["DetailType"] + entry["Detail"]).encode())
        if batch and (len(batch) == BATCH_ENTRIES or total + size >= BATCH_BYTES):
            yield batch
            batch, total = [], 0
        batch.append(entry)
        total += size
    if batch:
        yield batch
