"""Convert records to and from rows of the table, and read them."""

import json
from collections.abc import Iterator, Sequence
from typing import TypeVar

from orchestrate.errors import Refused
from orchestrate.model.records import FORMAT, Step, Stored
from orchestrate.ports import TRANSACTION_ACTIONS, Delete, Key, Put, Row, Table
from orchestrate.store.conflicts import retry_on_conflict

S = TypeVar("S", bound=Stored)

_FORMAT_PREFIX = f'{{"format":{FORMAT},'
# DynamoDB charges a write by the kilobyte, and a step with all of its fields is over one.
STEP_DEFAULTS = {
    name: field.default
    for name, field in Step.model_fields.items()
    if not field.is_required() and name not in Stored.model_fields
}


def decode(kind: type[S], row: Row) -> S:
    """Parse a row as a record. Refuse a row in another storage format."""
    if not row.body.startswith(_FORMAT_PREFIX):
        raise Refused(
            f"This data has format {json.loads(row.body).get('format')}, and this version of "
            f"Orchestrate reads format {FORMAT}. Upgrade Orchestrate."
        )
    return kind.model_validate_json(row.body)


def with_fields(record: S, **fields: object) -> S:
    """Return a copy with these fields changed. Unlike `model_copy`, refuse an unknown name."""
    if unknown := fields.keys() - type(record).model_fields.keys():
        raise TypeError(f"{type(record).__name__} has no field {', '.join(sorted(unknown))}.")
    return record.model_copy(update=fields)


def next_version(record: S) -> S:
    """Return the record as it is once `put` has stored it."""
    return record.model_copy(update={"version": record.version + 1})


def put(key: Key, record: Stored) -> Put:
    """Return the write of a record. It fails if the row has changed since the record was read."""
    stored, left_out = next_version(record), None
    if isinstance(record, Step):
        fields = vars(record)
        left_out = {name for name, default in STEP_DEFAULTS.items() if fields[name] == default}
    return Put(Row(key, stored.version, stored.model_dump_json(exclude=left_out)))


def get(table: Table, kind: type[S], key: Key) -> S | None:
    row = table.get(key)
    return None if row is None else decode(kind, row)


def get_many(table: Table, kind: type[S], keys: Sequence[Key]) -> list[S | None]:
    found = table.get_many(keys) if keys else {}
    return [decode(kind, found[key]) if key in found else None for key in keys]


def scan(
    table: Table,
    partition: str,
    prefix: str,
    *,
    after: str | None = None,
    page_size: int | None = None,
    descending: bool = False,
) -> Iterator[Row]:
    """Yield the rows of a partition whose sort keys start with `prefix`, a page at a time."""
    while True:
        page = table.query(partition, prefix, after=after, limit=page_size, descending=descending)
        yield from page.rows
        if (after := page.after) is None:
            return


def delete_all(table: Table, partition: str, prefix: str = "") -> None:
    """Delete the rows of a partition whose sort keys start with `prefix`."""

    @retry_on_conflict
    def delete_page() -> bool:
        page = table.query(partition, prefix, limit=TRANSACTION_ACTIONS)
        if page.rows:
            table.transact([Delete(row.key, row.version) for row in page.rows])
        return bool(page.rows or page.after)

    while delete_page():
        pass
