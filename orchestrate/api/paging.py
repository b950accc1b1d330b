"""Pagination, within a Lambda's limits on the size of a reply and on time."""

import json
import time
from collections.abc import Iterable
from typing import Annotated, TypeVar

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel

from orchestrate.model import limits
from orchestrate.model.replies import Page

Item = TypeVar("Item", bound=BaseModel)

DEFAULT_LIMIT = 100
# Half of Lambda's 6 MB reply. The rest is for a run's input and result, beside its first steps.
_PAGE_BYTES = 3 * limits.MIB
# API Gateway waits 30 seconds for a reply.
_PAGE_SECONDS = 8


def cursor_like(pattern: str) -> Query:
    """Declare a `cursor` query parameter that must match `pattern`."""
    return Query(pattern=f"^{pattern}$", description="The last page's `next_cursor`.")


Limit = Annotated[int, Query(ge=1, le=1000, description="A page may hold fewer.")]
IdCursor = Annotated[str | None, cursor_like("[a-z0-9]{1,64}")]
NumberCursor = Annotated[
    str,
    Query(
        pattern="^[0-9]{1,100}$",
        description="The last page's `next_cursor`, or the `cursor` of any item.",
    ),
]


def escaped_size(text: str) -> int:
    """Return the most bytes that text takes as the body of a Lambda's reply, which is JSON."""
    return len(json.dumps(text))


def page_of(entries: Iterable[tuple[str | int, Item | None]], limit: int) -> Page[Item]:
    """Fill a page until it reaches `limit`, its size or its time.

    Each entry is a cursor and its item, or None for an item that a filter left out.
    """
    items: list[Item] = []
    size, last = 0, None
    deadline = time.monotonic() + _PAGE_SECONDS
    for cursor, item in entries:
        size += escaped_size(item.model_dump_json()) if item else 0
        full = item is not None and (len(items) == limit or size > _PAGE_BYTES)
        if last is not None and (full or time.monotonic() > deadline):
            return Page(items=items, next_cursor=last)
        if item:
            items.append(item)
        last = str(cursor)
    return Page(items=items, next_cursor=None)
