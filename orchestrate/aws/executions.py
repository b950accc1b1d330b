"""The executions port on Step Functions."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from orchestrate.aws.failures import calling, ignoring
from orchestrate.ports import Machine

if TYPE_CHECKING:
    from mypy_boto3_stepfunctions import SFNClient

_STALE_TOKEN_CODES = ("TaskTimedOut", "TaskDoesNotExist", "InvalidToken")


class StepFunctions:
    def __init__(self, client: SFNClient, machines: Mapping[Machine, str]) -> None:
        self._client = client
        self._machines = machines

    def start(self, machine: Machine, name: str, payload: Mapping[str, Any]) -> None:
        with calling(f"start the {machine} execution {name}"), ignoring("ExecutionAlreadyExists"):
            self._client.start_execution(
                stateMachineArn=self._machines[machine], name=name, input=_to_json(payload)
            )

    def wake(self, token: str, payload: Mapping[str, Any]) -> None:
        with calling("wake an execution"), ignoring(*_STALE_TOKEN_CODES):
            if "Error" in payload:
                self._client.send_task_failure(
                    taskToken=token, error=payload["Error"], cause=payload["Cause"]
                )
            else:
                self._client.send_task_success(taskToken=token, output=_to_json(payload))


def _to_json(payload: Mapping[str, Any]) -> str:
    return json.dumps(dict(payload), separators=(",", ":"))
