"""Reads work records, and tells from them which commits build on which."""

import json
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from orchestrate.engine.core.run_context import RunContext
from orchestrate.errors import Refused
from orchestrate.model import limits
from orchestrate.model.checkouts import Handover
from orchestrate.model.records import Value, Work
from orchestrate.rules.text.results import to_json
from orchestrate.wire.checkouts import LISTED_FILES

_COMMIT = "^[0-9a-f]{40}$"
_RECORD_BYTES = 64 * limits.MIB


class Links(BaseModel):
    """The part of a `wire.checkouts.WorkRecord` that says where it stands."""

    commit: str = Field(pattern=_COMMIT)
    depth: int = Field(ge=0)
    parents: tuple[str, ...]
    since: str | None
    pack: str
    others: tuple[Annotated[str, Field(pattern=_COMMIT)], ...]
    task: str
    patches: str | None


class _Files(BaseModel):
    files: list[str] = Field(max_length=LISTED_FILES)


@lru_cache(maxsize=4096)
def links_of(run: RunContext, record: str) -> Links:
    """Read a work record. Raises `Refused` if the blob is none."""
    try:
        return Links.model_validate_json(_read(run, record))
    except ValidationError:
        raise Refused("That is no work record. Upgrade the runner.") from None


def work_at(run: RunContext, record: str) -> Work:
    links = links_of(run, record)
    return Work(commit=links.commit, record=record, depth=links.depth)


def ancestors(run: RunContext, records: Iterable[str], down_to: int = 0) -> set[str]:
    """Return the records that these build on. The search goes no further than depth `down_to`."""
    found: set[str] = set()
    pending = list(records)
    while pending:
        if (links := links_of(run, pending.pop())).depth > down_to:
            pending += set(links.parents) - found
            found.update(links.parents)
    return found


def independent(run: RunContext, works: Iterable[Work]) -> tuple[Work, ...]:
    """Return the works that no other of them builds on, in order. The base is never among them."""
    unique = [work for work in dict.fromkeys(works) if work.depth]
    lowest = min((work.depth for work in unique), default=0)
    # The usual join has heads of one depth, and reads no record.
    included = ancestors(run, (work.record for work in unique if work.depth > lowest), lowest)
    return tuple(work for work in unique if work.record not in included)


def records_since(run: RunContext, end: Work, start: Work) -> Iterator[str]:
    """Yield the records whose own changes lead from `start` to `end`, the latest first."""
    record: str | None = end.record
    while record and (links := links_of(run, record)).depth > start.depth:
        yield record
        record = links.since


def changed_files(run: RunContext, end: Work, start: Work) -> Value | None:
    """Store the sorted list of the files that were changed from `start` to `end`, if any were."""
    lists = (_Files.model_validate_json(_read(run, at)) for at in records_since(run, end, start))
    files = sorted({path for listed in lists for path in listed.files})[:LISTED_FILES]
    return run.values.put(to_json(files)) if files else None


def store_handover(run: RunContext, handover: Handover) -> Value:
    return run.values.put(handover.model_dump_json(exclude_defaults=True))


def read_handover(run: RunContext, value: Value | None) -> Handover:
    return Handover.model_validate_json(run.values.read(value)) if value else Handover()


def kept_apart(run: RunContext, handover: Handover) -> dict[str, Work]:
    """Return the works that were kept apart, by the names of their branches."""
    named = run.data(handover.apart) if handover.apart else {}
    return {name: Work(**work) for name, work in named.items()}


def store_apart(run: RunContext, works: dict[str, Work]) -> Value | None:
    plain = {name: work.model_dump() for name, work in works.items()}
    return run.values.put(json.dumps(plain)) if works else None


def combined(run: RunContext, handovers: Iterable[Handover], steps: Iterable[str] = ()) -> Handover:
    """Return the handover that has all of these. Of two branches with one name, the later wins."""
    parts = list(handovers)
    with_apart = list({part.apart: part for part in parts if part.apart}.values())
    apart = with_apart[0].apart if with_apart else None
    if with_apart[1:]:
        works = (pair for part in with_apart for pair in kept_apart(run, part).items())
        apart = store_apart(run, dict(works))
    heads = independent(run, (head for part in parts for head in part.heads))
    return Handover(heads=heads, apart=apart, steps=tuple(steps))


def _read(run: RunContext, record: str) -> bytes:
    with run.values.open_blob(record) as stream:
        return stream.read(_RECORD_BYTES)
