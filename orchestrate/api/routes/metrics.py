"""Metrics for Prometheus."""

from aws_lambda_powertools.event_handler import Response

from orchestrate.api.callers import User
from orchestrate.api.routing import Routes
from orchestrate.engine.queries.metrics import measure
from orchestrate.model.access import Role

routes = Routes("metrics")


@routes.add("GET", "/metrics", Role.VIEWER, media_type="text/plain")
def get_metrics(user: User) -> Response[str]:
    """Get the workspace's metrics, in Prometheus's text format."""
    from orchestrate.api.exposition import exposition_of  # no other route waits for its import

    text = exposition_of(measure(user.services, user.key.workspace))
    return Response(200, "text/plain; version=0.0.4; charset=utf-8", text)
