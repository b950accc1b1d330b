"""Issue an owner key for `orchestrate login`. Anyone allowed to invoke this owns the deployment."""

from typing import Any

from orchestrate.aws.deployment import deployment
from orchestrate.aws.telemetry import logger, observed
from orchestrate.engine.workspace.api_keys import issue_key
from orchestrate.model.access import Role


@observed()
def handler(event: dict[str, Any], _context: object) -> dict[str, Any]:
    workspace, name = event.get("workspace") or "default", event.get("name") or "login"
    key = issue_key(deployment.services, workspace, Role.ADMIN, name=name, owner=True)
    logger.info("Issued an owner key", workspace=workspace, key=key.id)
    return key.model_dump(mode="json") | {"url": deployment.settings.api_url}
