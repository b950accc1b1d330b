"""Logging and tracing for the Lambda functions. Both record ids, never an event's content."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, TypeVar

from aws_lambda_powertools import Logger, Tracer

Json = dict[str, Any]
Ids = Mapping[str, str | None]
Reply = TypeVar("Reply")
Handler = Callable[[Json, object], Reply]

logger = Logger(service="orchestrate")
"""The parent of every module's logger, so that their lines are JSON and carry the ids too."""

# At DEBUG these libraries log whole requests, tokens included, so they ignore the root's level.
for _library in ("botocore", "urllib3"):
    logging.getLogger(_library).setLevel(logging.WARNING)


def observed(
    ids_in: Callable[[Json], Ids] = lambda _: {},
) -> Callable[[Handler[Reply]], Handler[Reply]]:
    """Decorate a Lambda handler with logging and tracing. `ids_in` extracts an event's ids."""

    def decorate(handler: Handler[Reply]) -> Handler[Reply]:
        name = handler.__module__.rpartition(".")[2]

        @wraps(handler)
        def invoke(event: Json, context: object) -> Reply:
            request = getattr(context, "aws_request_id", None)
            with (
                logger.append_context_keys(handler=name, request=request),
                log_context(name, ids_in(event)),
            ):
                return handler(event, context)

        return invoke

    return decorate


@contextmanager
def log_context(operation: str, ids: Ids) -> Iterator[None]:
    """Attach `ids` to the block's log lines and trace subsegment, and log any exception."""
    known = {name: value for name, value in ids.items() if value}
    with logger.append_context_keys(**known), _traced(operation, known):
        try:
            yield
        except Exception:
            logger.exception("A call failed")
            raise


@contextmanager
def _traced(operation: str, ids: Mapping[str, str]) -> Iterator[None]:
    # Lambda sets the X-Ray daemon's address. Without it, the SDK would send to a default address.
    sampled = "Sampled=1" in os.environ.get("_X_AMZN_TRACE_ID", "")
    if not (sampled and os.environ.get("AWS_XRAY_DAEMON_ADDRESS")):
        yield
        return
    with _tracer().provider.in_subsegment(f"## {operation}") as subsegment:
        for name, value in ids.items():
            subsegment.put_annotation(name, value)
        yield


@cache
def _tracer() -> Tracer:
    """Create the X-Ray tracer. The SDK is slow to import, so only a sampled call imports it."""
    from aws_xray_sdk.core import patch  # type: ignore[import-untyped]

    patch(["botocore"])  # and no other library: a webhook's URL may hold a secret
    return Tracer(service="orchestrate", auto_patch=False)
