"""The alarms and the dashboard watch what the code sends, at the price that the manual gives."""

import json
import re
from collections import Counter
from decimal import Decimal
from types import SimpleNamespace

import pytest

from orchestrate.aws.metrics import NAMESPACE, MeteredBus, report_sweep
from orchestrate.model.states import StepState
from orchestrate.rules.reporting.step_counts import StepCounts
from tests.stacks.calls import REPOSITORY
from tests.stacks.template import text_of

EVENTS = [
    {"type": type_, "state": "failed", "previous_state": "running", "step": None, "data": data}
    for type_, data in {
        "task_usage": {"cost_usd": "0.10", "tokens": 5},
        "task_failed": {"failure": "failed", "attempt": 1},
        "run_failed": {},
    }.items()
]


def printed(capsys):
    """Each metric as (namespace, name, dimension, its value)."""
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    return {
        (group["Namespace"], metric["Name"], dimension, line[dimension])
        for line in lines
        for group in line.get("_aws", {}).get("CloudWatchMetrics", [])
        for [dimension] in group["Dimensions"]
        for metric in group["Metrics"]
    }


@pytest.fixture
def emitted(template, capsys):
    name = template.function("sweeper")["Environment"]["Variables"]["ORCHESTRATE_FAMILY_PREFIX"]
    report_sweep(name, StepCounts(steps=Counter({StepState.RUNNING: 1})))
    MeteredBus(SimpleNamespace(publish=len), name).publish(EVENTS)
    return printed(capsys)


def test_each_alarm_watches_a_metric_that_is_emitted_and_tells_the_topic(template, emitted):
    [topic] = template.named("SNS::Topic")
    mappings = json.dumps(template.all("Lambda::EventSourceMapping"))
    for alarm in template.all("CloudWatch::Alarm"):
        [dimension] = alarm["Dimensions"]
        if alarm["Namespace"] == "AWS/SQS":
            assert dimension["Value"]["Fn::GetAtt"][0] in mappings
        else:
            watched = alarm["Namespace"], alarm["MetricName"], dimension["Name"], dimension["Value"]
            assert watched in emitted
        assert alarm["AlarmActions"] == [{"Ref": topic}]
        assert (alarm["TreatMissingData"] == "breaching") == (alarm["MetricName"] == "Sweeps")
    assert "cloudwatch.amazonaws.com" in json.dumps(template.one("SNS::TopicPolicy"))


def test_the_dashboard_draws_every_metric_that_is_emitted_and_no_other(template, emitted):
    body = json.loads(text_of(template.one("CloudWatch::Dashboard")["DashboardBody"]))
    drawn = [at for widget in body["widgets"] for at in widget["properties"].get("metrics", [])]
    assert {tuple(at[:4]) for at in drawn if at[0] == NAMESPACE} == emitted


def test_mail_goes_only_to_an_address_that_was_given(template, own):
    assert template.all("SNS::Subscription") == []
    assert own.one("SNS::Subscription")["Endpoint"] == "ops@example.com"


def test_the_idle_cost_is_as_the_manual_says_and_within_five_dollars(template, capsys):
    section = (REPOSITORY / "docs/deployment.md").read_text().partition("## Idle cost")[2]
    rows = re.findall(r"^\| (.+?) \|.*\| \**([\d.]+)\** \|$", section.split("\n## ")[0], re.M)
    prices = {item: Decimal(usd) for item, usd in rows}
    assert prices.pop("**Total**") == sum(prices.values()) <= 5
    assert prices["Alarms"] == Decimal("0.10") * len(template.all("CloudWatch::Alarm"))
    report_sweep("idle", StepCounts())
    assert prices["Metrics"] == Decimal("0.30") * len(printed(capsys))
    assert template.function("sweeper")["MemorySize"] == 512
    assert not any("TracingConfig" in template.function(at) for at in ("sweeper", "courier"))
    assert template.function("coordinator")["TracingConfig"] == {"Mode": "Active"}
