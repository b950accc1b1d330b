"""Event sources for the webhook functions: events on the bus, and deliveries that are due."""

from aws_cdk import Duration
from aws_cdk import aws_dynamodb as dynamodb
from aws_cdk import aws_events as events
from aws_cdk import aws_events_targets as targets
from aws_cdk import aws_lambda as lambda_
from aws_cdk import aws_lambda_event_sources as sources
from constructs import Construct

from orchestrate.aws.bus import SOURCE
from orchestrate.store.keys import DELIVERIES_DUE

NEWLY_DUE = {"eventName": ["INSERT"], "dynamodb": {"Keys": {"pk": {"S": [DELIVERIES_DUE]}}}}


class Webhooks(Construct):
    def route_outside_events(self, bus: events.IEventBus, triggers: lambda_.IFunction) -> None:
        """Invoke `triggers` for each event on the bus that Orchestrate did not publish."""
        foreign = events.EventPattern(source=events.Match.anything_but(SOURCE))
        rule = events.Rule(self, "ForeignEvent", event_bus=bus, event_pattern=foreign)
        rule.add_target(targets.LambdaFunction(triggers))

    def route_due_deliveries(self, table: dynamodb.ITable, courier: lambda_.IFunction) -> None:
        """Invoke `courier` when a delivery is queued, and every minute.

        This is the second reader of the table's stream. A third would be throttled.
        """
        courier.add_event_source(
            sources.DynamoEventSource(
                table,
                starting_position=lambda_.StartingPosition.TRIM_HORIZON,
                filters=[lambda_.FilterCriteria.filter(NEWLY_DUE)],
                batch_size=1000,
                # A record only wakes the courier. The rule below catches anything missed.
                retry_attempts=0,
            )
        )
        rule = events.Rule(self, "EachMinute", schedule=events.Schedule.rate(Duration.minutes(1)))
        rule.add_target(targets.LambdaFunction(courier))
