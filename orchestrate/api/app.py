"""The API's entry point: it routes an event of API Gateway's HTTP API (payload 2.0)."""

import json
import queue
from functools import cache
from typing import Any, cast

from aws_lambda_powertools.event_handler import APIGatewayHttpResolver, Response
from aws_lambda_powertools.event_handler.exceptions import NotFoundError
from aws_lambda_powertools.utilities.data_classes import APIGatewayProxyEventV2
from aws_lambda_powertools.utilities.typing import LambdaContext
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from orchestrate.api.callers import TokenKind
from orchestrate.api.problems import BadRequest, problem_of
from orchestrate.api.routes import (
    agent_tasks,
    agents,
    artifacts,
    changes,
    control,
    coordinator,
    dashboard,
    definitions,
    health,
    keys,
    metrics,
    reports,
    runners,
    runs,
    schedules,
    secrets,
    sessions,
    uploads,
    watching,
    webhooks,
    workers,
)
from orchestrate.api.routing import Routes
from orchestrate.engine.core.services import Services
from orchestrate.model import jsontext
from orchestrate.model.replies import ProblemDocument
from orchestrate.ports import Transfers

_description = Routes("description")
ROUTES = (
    runs.routes,
    watching.routes,
    control.routes,
    reports.routes,
    agent_tasks.routes,
    agents.routes,
    coordinator.routes,
    metrics.routes,
    definitions.routes,
    artifacts.routes,
    changes.routes,
    uploads.routes,
    keys.routes,
    sessions.routes,
    schedules.routes,
    secrets.routes,
    webhooks.routes,
    workers.routes,
    runners.routes,
    health.routes,
    dashboard.routes,
    _description,
)

# A resolver holds the state of its current request, so each request borrows one from this pool.
_idle: queue.SimpleQueue[APIGatewayHttpResolver] = queue.SimpleQueue()


def handle(services: Services, transfers: Transfers, event: dict[str, Any]) -> dict[str, Any]:
    """Answer one request. It is safe to call from several threads."""
    try:
        resolver = _idle.get_nowait()
    except queue.Empty:
        resolver = _new_resolver()
    # `resolve` keeps the event on a class that all resolvers share. This attribute hides that one.
    resolver.current_event = APIGatewayProxyEventV2(event, jsontext.loads)
    resolver.context.update(services=services, transfers=transfers)
    try:
        response = resolver.resolve(event, cast(LambdaContext, None))
    finally:
        _idle.put(resolver)
    response["headers"].setdefault("Cache-Control", "no-store")
    response["headers"]["X-Content-Type-Options"] = "nosniff"
    return response


def _new_resolver() -> APIGatewayHttpResolver:
    # Debugging is off whatever the environment says: it would print every caller's token.
    resolver = APIGatewayHttpResolver(serializer=_serialize, debug=False)
    for routes in ROUTES:
        resolver.include_router(routes.new_router())
    resolver.exception_handler(Exception)(problem_of)
    resolver.exception_handler(NotFoundError)(lambda _: problem_of(_no_route(resolver)))
    return resolver


def _serialize(body: Any) -> str:
    assert isinstance(body, BaseModel)
    return body.model_dump_json()


def _no_route(resolver: APIGatewayHttpResolver) -> BadRequest:
    """Return 405 if the path has routes for other methods, and otherwise 404."""
    event = resolver.current_event
    allowed = {
        at.method for routes in ROUTES for at in routes.endpoints if at.matches_path(event.path)
    }
    if allowed and event.http_method not in allowed:
        methods = ", ".join(sorted(allowed))
        return BadRequest(405, f"This path takes only {methods}.", {"Allow": methods})
    return BadRequest(404, "There is nothing at this path. /api/v1/openapi.json lists the routes.")


@_description.add("GET", "/openapi.json", TokenKind.ANYONE, media_type="application/json")
def get_description() -> Response[str]:
    """Get this description."""
    return Response(200, "application/json", _openapi())


@cache
def _openapi() -> str:
    from aws_lambda_powertools.event_handler.openapi.models import HTTPBearer

    text = _new_resolver().get_openapi_json_schema(
        title="Orchestrate",
        version="1",
        security_schemes={
            "key": HTTPBearer(description="The token of a key."),
            "lease": HTTPBearer(description="The token that a runner is launched with."),
        },
    )
    document = json.loads(text)
    schemas = document["components"]["schemas"]
    # Powertools describes its own error bodies, which are never sent.
    for name in ("ValidationError", "HTTPValidationError", "ResponseValidationError"):
        schemas.pop(name, None)
    _, problem = models_json_schema(
        [(ProblemDocument, "serialization")], ref_template="#/components/schemas/{model}"
    )
    schemas |= problem["$defs"]
    return json.dumps(document)
