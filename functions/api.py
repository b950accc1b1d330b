"""Answer an HTTP request that API Gateway passes on."""

import re
from typing import Any

from orchestrate.api.app import handle
from orchestrate.aws.deployment import deployment
from orchestrate.aws.telemetry import Ids, logger, observed

_IDS_IN_PATH = re.compile(
    r"/api/v1/(?:runs|agent-tasks)/(?P<run>\w{1,64})(?:/steps/(?P<step>[\w-]{1,64}))?"
)


def _ids_in(event: dict[str, Any]) -> Ids:
    match = _IDS_IN_PATH.match(event["rawPath"])
    return match.groupdict() if match else {}


@observed(_ids_in)
def handler(event: dict[str, Any], _context: object) -> dict[str, Any]:
    response = handle(deployment.services, deployment.blobs, event)
    method = event["requestContext"]["http"]["method"]
    logger.info("Answered", method=method, path=event["rawPath"], status=response["statusCode"])
    return response
