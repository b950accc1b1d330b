"""Store a workspace's totals. The transaction that numbers events adds them, so exactly once."""

import zlib
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

from orchestrate.model.records import RunRef
from orchestrate.model.totals import Totals
from orchestrate.ports import Key, Put, Table
from orchestrate.rules.reporting.totals import plus, totals_of
from orchestrate.store import keys, rows

# The totals are sharded, so that runs that number events at once seldom write the same row.
_SHARDS = 16


def writes_for(table: Table, run: RunRef, events: Sequence[Mapping[str, Any]]) -> list[Put]:
    """Return the write that adds these events to the totals. Most events need none."""
    if (increase := totals_of(events)) == Totals():
        return []
    key = Key(keys.totals_partition(run.workspace), f"{zlib.crc32(run.id.encode()) % _SHARDS:02d}")
    return [rows.put(key, plus(rows.get(table, Totals, key) or Totals(), increase))]


def read_totals(table: Table, workspace: str) -> Totals:
    shards = rows.scan(table, keys.totals_partition(workspace), "")
    return reduce(plus, (rows.decode(Totals, row) for row in shards), Totals())
