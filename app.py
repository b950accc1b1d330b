"""The CDK app: one stack. docs/deployment.md lists its context values."""

from typing import Any

from aws_cdk import App, Stack

from stacks import Orchestrate

OPTIONS = (
    "network",
    "python",
    "architecture",
    "default_image",
    "retention_days",
    "allow_private_webhooks",
    "alarm_email",
    "launch_rate",
)


def add_stack(app: App) -> Stack:
    """Add the stack to `app`, configured from the app's context values."""
    context = app.node.try_get_context
    stack = Stack(app, context("name") or "Orchestrate", description="Runs AI agents on tasks")
    options: dict[str, Any] = {name: str(context(name)) for name in OPTIONS if context(name)}
    # The CDK omits the id "Default" from resource names, which already start with the stack's.
    Orchestrate(stack, "Default", **options)
    return stack


if __name__ == "__main__":
    app = App()
    add_stack(app)
    app.synth()
