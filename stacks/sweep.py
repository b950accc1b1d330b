"""Rules that invoke the sweeper: every minute, and when an ECS task stops or an execution dies."""

from collections.abc import Sequence

from aws_cdk import Duration
from aws_cdk import aws_events as events
from aws_cdk import aws_events_targets as targets
from aws_cdk import aws_lambda as lambda_
from constructs import Construct


class Sweep(Construct):
    def __init__(
        self,
        scope: Construct,
        id: str,
        sweeper: lambda_.IFunction,
        cluster: str,
        machines: Sequence[str],
    ) -> None:
        super().__init__(scope, id)
        stopped = events.EventPattern(
            source=["aws.ecs"],
            detail_type=["ECS Task State Change"],
            detail={"clusterArn": [cluster], "lastStatus": ["STOPPED"]},
        )
        died = events.EventPattern(
            source=["aws.states"],
            detail_type=["Step Functions Execution Status Change"],
            detail={"stateMachineArn": machines, "status": ["FAILED", "TIMED_OUT", "ABORTED"]},
        )
        for rule in (
            events.Rule(self, "EachMinute", schedule=events.Schedule.rate(Duration.minutes(1))),
            events.Rule(self, "TaskStopped", event_pattern=stopped),
            events.Rule(self, "ExecutionDied", event_pattern=died),
        ):
            rule.add_target(targets.LambdaFunction(sweeper))
