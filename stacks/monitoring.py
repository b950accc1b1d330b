"""Alarms that notify a topic, and a dashboard. docs/deployment.md lists their idle cost."""

import re
from collections.abc import Mapping

from aws_cdk import Duration, Stack
from aws_cdk import aws_cloudwatch as cloudwatch
from aws_cdk import aws_cloudwatch_actions as actions
from aws_cdk import aws_iam as iam
from aws_cdk import aws_lambda as lambda_
from aws_cdk import aws_sns as sns
from aws_cdk import aws_sns_subscriptions as subscriptions
from aws_cdk import aws_sqs as sqs
from constructs import Construct

from orchestrate.aws.metrics import DIMENSION, NAMESPACE, Metric
from orchestrate.errors import Refused

_AT_LEAST = cloudwatch.ComparisonOperator.GREATER_THAN_OR_EQUAL_TO_THRESHOLD
_BELOW = cloudwatch.ComparisonOperator.LESS_THAN_THRESHOLD


class Monitoring(Construct):
    def __init__(
        self,
        scope: Construct,
        id: str,
        deployment: str,
        *,
        dead_letters: sqs.IQueue,
        functions: Mapping[str, lambda_.IFunction],
        email: str | None,
    ) -> None:
        super().__init__(scope, id)
        self._deployment = deployment
        self.topic = self._topic(email)
        dashboard = cloudwatch.Dashboard(
            # Dashboard names must be unique across all the Regions of an account.
            self,
            "Dashboard",
            dashboard_name=f"{deployment}-{Stack.of(self).region}",
        )
        alarms = self._alarms(dead_letters)
        dashboard.add_widgets(cloudwatch.AlarmStatusWidget(alarms=alarms, width=24, height=2))
        dashboard.add_widgets(
            *(
                cloudwatch.GraphWidget(title=title, left=metrics, width=8)
                for title, metrics in self._graphs(functions).items()
            )
        )

    def _topic(self, email: str | None) -> sns.Topic:
        topic = sns.Topic(self, "Alarms", enforce_ssl=True)
        # `enforce_ssl` replaces the topic's default policy, which let alarms publish.
        topic.add_to_resource_policy(
            iam.PolicyStatement(
                principals=[iam.ServicePrincipal("cloudwatch.amazonaws.com")],
                actions=["sns:Publish"],
                resources=[topic.topic_arn],
                conditions={"StringEquals": {"aws:SourceAccount": Stack.of(self).account}},
            )
        )
        if email:
            if not re.fullmatch(r"[^@\s,]+@[^@\s,]+", email):
                raise Refused(f"`alarm_email` is {email!r}. Give one address, as ops@example.com.")
            topic.add_subscription(subscriptions.EmailSubscription(email))
        return topic

    def _alarms(self, dead_letters: sqs.IQueue) -> list[cloudwatch.Alarm]:
        return [
            self._alarm(
                "StaleAgents",
                self._metric(Metric.STALE_ATTEMPTS, "Maximum"),
                1,
                "An attempt stopped sending heartbeats. The sweeper's log names its run and step.",
            ),
            self._alarm(
                "FailureRate",
                self._metric(Metric.RUN_FAILED, "Average", minutes=15),
                0.5,
                "Half or more of the runs of 15 minutes failed. See `orchestrate inbox`.",
            ),
            self._alarm(
                "QueueAge",
                self._metric(Metric.QUEUE_AGE, "Maximum"),
                Duration.minutes(30).to_seconds(),
                "A step has been queued for 30 minutes. Check its agent's slots, and the quotas.",
            ),
            self._alarm(
                "DeadLetters",
                dead_letters.metric_approximate_number_of_messages_visible(),
                1,
                "Events could not be published. See the publisher's log, then purge the queue.",
            ),
            self._alarm(
                "SilentSweep",
                self._metric(Metric.SWEEPS, "Sum"),
                1,
                "No sweep in 5 minutes, so no deadline is enforced. See the sweeper's log.",
                when_silent=True,
            ),
        ]

    def _alarm(
        self,
        id: str,
        metric: cloudwatch.IMetric,
        threshold: float,
        description: str,
        *,
        when_silent: bool = False,
    ) -> cloudwatch.Alarm:
        """Add an alarm for `metric` reaching `threshold`.

        With `when_silent`, it fires instead when the metric is below the threshold or missing.
        """
        missing = cloudwatch.TreatMissingData
        alarm = cloudwatch.Alarm(
            self,
            id,
            metric=metric,
            threshold=threshold,
            evaluation_periods=1,
            comparison_operator=_BELOW if when_silent else _AT_LEAST,
            treat_missing_data=missing.BREACHING if when_silent else missing.NOT_BREACHING,
            alarm_description=description,
        )
        alarm.add_alarm_action(actions.SnsAction(self.topic))
        return alarm

    def _graphs(
        self, functions: Mapping[str, lambda_.IFunction]
    ) -> dict[str, list[cloudwatch.Metric]]:
        own, named = self._metric, functions.items()
        steps = (Metric.RUNNING_STEPS, Metric.QUEUED_STEPS, Metric.WAITING_STEPS)
        return {
            "Runs": [
                own(Metric.RUN_FAILED, "SampleCount").with_(label="Completed or failed"),
                own(Metric.RUN_FAILED, "Sum").with_(label="Failed"),
            ],
            "Steps": [own(metric, "Maximum") for metric in steps],
            "Longest wait in a queue": [own(Metric.QUEUE_AGE, "Maximum")],
            "Attempts": [own(Metric.FAILED_ATTEMPTS, "Sum"), own(Metric.STALE_ATTEMPTS, "Maximum")],
            "Dollars spent by agents": [own(Metric.COST_USD, "Sum")],
            "Tokens": [own(Metric.TOKENS, "Sum")],
            "Sweeps": [own(Metric.SWEEPS, "Sum")],
            "Functions' errors": [function.metric_errors(label=name) for name, function in named],
            "Functions' duration, p95": [
                function.metric_duration(label=name, statistic="p95") for name, function in named
            ],
        }

    def _metric(self, metric: Metric, statistic: str, minutes: int = 5) -> cloudwatch.Metric:
        return cloudwatch.Metric(
            namespace=NAMESPACE,
            metric_name=metric.value,
            dimensions_map={DIMENSION: self._deployment},
            statistic=statistic,
            period=Duration.minutes(minutes),
        )
