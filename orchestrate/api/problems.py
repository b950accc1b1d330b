"""Turn every error into an RFC 9457 problem document."""

import json
import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from aws_lambda_powertools.event_handler import Response
from aws_lambda_powertools.event_handler.openapi.exceptions import RequestValidationError

from orchestrate.errors import (
    Forbidden,
    InvalidWorkflow,
    NotFound,
    Outdated,
    Refused,
    Unauthenticated,
    Unavailable,
    WrongState,
)
from orchestrate.model import limits
from orchestrate.model.replies import INVALID_WORKFLOW
from orchestrate.ports import Conflict
from orchestrate.wire.protocol import LeaseLost

MEDIA_TYPE = "application/problem+json"

_LISTED_BYTES = 2 * limits.MIB
_STATUSES: dict[type[Exception], int] = {
    Unauthenticated: 401,
    Forbidden: 403,
    NotFound: 404,
    WrongState: 409,
    Outdated: 412,
    Refused: 422,
    Unavailable: 503,
    Conflict: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}

logger = logging.getLogger(__name__)


class BadRequest(Refused):
    """A request that is wrong as HTTP, whatever it asks for."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = headers or {}


def too_large() -> BadRequest:
    """Return the error for a body over the size limit."""
    return BadRequest(
        413,
        f"The body is over the limit of {limits.REQUEST_BYTES // limits.MIB} MiB. "
        "Send a large workflow or input by POST /uploads.",
    )


def problem_of(error: Exception) -> Response[str]:
    """Return the response for an error. An unexpected one is logged, and its text withheld."""
    if isinstance(error, BadRequest):
        return _problem(error.status, str(error), headers=error.headers)
    if isinstance(error, InvalidWorkflow):
        detail = f"The workflow is not valid. Problems found: {len(error.problems):,}."
        return _problem(422, detail, map(str, error.problems), kind=INVALID_WORKFLOW)
    if isinstance(error, RequestValidationError):
        faults = [_describe_fault(fault) for fault in error.errors()]
        return _problem(422, f"The request is not valid. {'; '.join(faults[:5])}.", faults)
    if isinstance(error, WrongState) and error.waiting is not None:
        waiting = [entry.model_dump(mode="json") for entry in error.waiting]
        return _problem(409, str(error), waiting=waiting)
    if isinstance(error, LeaseLost):
        return _problem(401, "This attempt is over, or was given to another runner. Stop.")
    if status := next((_STATUSES[at] for at in type(error).__mro__ if at in _STATUSES), None):
        return _problem(status, str(error))
    logger.error("A request failed unexpectedly.", exc_info=error)
    return _problem(500, "This was not expected. The server's log says what happened.")


def _describe_fault(error: Mapping[str, Any]) -> str:
    return f"{'.'.join(str(part)[:80] for part in error['loc'])}: {error['msg']}"


def _problem(
    status: int,
    detail: str,
    faults: Iterable[str] = (),
    *,
    kind: str = "about:blank",
    headers: Mapping[str, str] | None = None,
    **fields: object,
) -> Response[str]:
    listed, size = [], 0
    for fault in faults:
        if (size := size + len(json.dumps(fault)) + 20) > _LISTED_BYTES:
            listed.append({"message": "There are too many more to list. Mend these first."})
            break
        listed.append({"message": fault})
    title = HTTPStatus(status).phrase
    # Not through the model: a message may quote half a surrogate pair, which pydantic cannot write.
    body = {"type": kind, "title": title, "status": status, "detail": detail, "problems": listed}
    return Response(status, MEDIA_TYPE, json.dumps(body | fields), headers or _HEADERS.get(status))
