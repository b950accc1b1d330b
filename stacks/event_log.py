"""The event bus, fed from the table's stream by a function that numbers the events."""

from aws_cdk import Duration
from aws_cdk import aws_dynamodb as dynamodb
from aws_cdk import aws_events as events
from aws_cdk import aws_lambda as lambda_
from aws_cdk import aws_lambda_event_sources as sources
from aws_cdk import aws_sqs as sqs
from constructs import Construct

from orchestrate.aws.stream import WINDOW_SECONDS

from .rights import rights

NEW_IN_OUTBOX = {
    "eventName": ["INSERT"],
    "dynamodb": {"Keys": {"pk": {"S": [{"prefix": "outbox#"}]}}},
}


class EventLog(Construct):
    def __init__(self, scope: Construct, id: str, bus_name: str) -> None:
        super().__init__(scope, id)
        self.bus = events.EventBus(self, "Bus", event_bus_name=bus_name)
        self.publish = rights(["events:PutEvents"], [self.bus.event_bus_arn])

    def connect_stream(self, function: lambda_.Function, table: dynamodb.ITable) -> None:
        """Invoke `function` for new outbox rows, with a dead-letter queue for failures."""
        self.dead_letters = sqs.Queue(
            self,
            "DeadLetters",
            retention_period=Duration.days(14),
            encryption=sqs.QueueEncryption.SQS_MANAGED,
            enforce_ssl=True,
        )
        function.add_event_source(
            sources.DynamoEventSource(
                table,
                # LATEST would miss what is written while the mapping is being created.
                starting_position=lambda_.StartingPosition.TRIM_HORIZON,
                filters=[lambda_.FilterCriteria.filter(NEW_IN_OUTBOX)],
                max_batching_window=Duration.seconds(WINDOW_SECONDS),
                report_batch_item_failures=True,
                # With no limit, one bad record holds up its shard for a day.
                retry_attempts=10,
                bisect_batch_on_error=True,
                on_failure=sources.SqsDlq(self.dead_letters),
            )
        )
