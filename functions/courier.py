"""Send the webhook deliveries that are due.

Invoked when a delivery is queued, and every minute. No other function waits for a receiver.
"""

from orchestrate.aws.deployment import deployment
from orchestrate.aws.telemetry import observed
from orchestrate.engine.notifications.sender import send_due
from orchestrate.rules.webhooks.addresses import allowed_by


@observed()
def handler(_event: object, _context: object) -> None:
    send_due(deployment.services, allowed_by(deployment.settings.allow_private_webhooks))
