"""The three state machines, built from the same files that the local mode interprets."""

from pathlib import Path
from typing import get_args

from aws_cdk import ArnFormat, Stack
from aws_cdk import aws_lambda as lambda_
from aws_cdk import aws_stepfunctions as sfn
from constructs import Construct

from orchestrate.ports import Machine

from .rights import Rights, rights

FOLDER = Path(__file__).parents[1] / "statemachines"


class Machines(Construct):
    """The `chain`, `group` and `task` state machines, and the rights to start and wake them.

    The machines start one another, and call the coordinator, which also starts them. References
    would form a cycle, so the names are fixed and the ARNs are built from the names.
    """

    def __init__(self, scope: Construct, id: str, prefix: str) -> None:
        super().__init__(scope, id)
        self._names: dict[Machine, str] = {name: f"{prefix}-{name}" for name in get_args(Machine)}
        self.arns = {
            machine: Stack.of(self).format_arn(
                service="states",
                resource="stateMachine",
                resource_name=name,
                arn_format=ArnFormat.COLON_RESOURCE_NAME,
            )
            for machine, name in self._names.items()
        }
        # IAM has no resource type for these actions: the task token is the permission.
        self.wake = rights(["states:SendTaskFailure", "states:SendTaskSuccess"], ["*"])

    def start(self, *machines: Machine) -> Rights:
        """Return the rights to start executions of these machines."""
        return rights(["states:StartExecution"], [self.arns[machine] for machine in machines])

    def define(self, coordinator: lambda_.IFunction) -> None:
        """Create the machines. Each may call `coordinator` and start the machines it names."""
        for machine, name in self._names.items():
            text = (FOLDER / f"{machine}.asl.json").read_text(encoding="utf-8")
            started = [other for other in self.arns if f"${{{_placeholder(other)}}}" in text]
            created = sfn.StateMachine(
                self,
                machine.title(),
                state_machine_name=name,
                definition_body=sfn.DefinitionBody.from_string(text),
                definition_substitutions={
                    "Coordinator": coordinator.function_arn,
                    **{_placeholder(other): self.arns[other] for other in started},
                },
            )
            for statement in (
                *rights(["lambda:InvokeFunction"], [coordinator.function_arn]),
                *(self.start(*started) if started else []),
            ):
                created.add_to_role_policy(statement)


def _placeholder(machine: Machine) -> str:
    return f"{machine.title()}Machine"
