"""The Lambda functions. All run the same bundle, each with its own role and log group."""

from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path
from typing import Self

from aws_cdk import Duration, Stage
from aws_cdk import aws_iam as iam
from aws_cdk import aws_lambda as lambda_
from constructs import Construct

from orchestrate.aws.settings import PREFIX, Settings

from .bundle import Platform, write_bundle
from .logs import Logs
from .rights import Rights

# Lambda's share of a processor grows with memory, and a cold start is mostly imports.
MEGABYTES = 1024


@dataclass(frozen=True)
class Program:
    """The code, platform and settings that all the functions share."""

    code: lambda_.Code
    platform: Platform
    settings: Settings

    @classmethod
    def bundled(cls, scope: Construct, platform: Platform, settings: Settings) -> Self:
        """Build the bundle in the CDK's output folder, and return a program that uses it."""
        stage = Stage.of(scope)
        assert stage, "an App is a Stage"
        path = Path(stage.outdir) / f"orchestrate-{platform.python}-{platform.architecture}.zip"
        write_bundle(path, platform)
        return cls(lambda_.Code.from_asset(str(path)), platform, settings)


class Handler(Construct):
    def __init__(
        self,
        scope: Construct,
        id: str,
        program: Program,
        module: str,
        timeout: Duration,
        name: str | None = None,
        *,
        megabytes: int = MEGABYTES,
        traced: bool = True,
    ) -> None:
        """Create a function that calls `handler` in the given `module` of `functions/`."""
        super().__init__(scope, id)
        logs = Logs(self)
        platform = program.platform
        self.function = lambda_.Function(
            self,
            "Function",
            function_name=name,
            code=program.code,
            handler=f"orchestrate.functions.{module}.handler",
            runtime=lambda_.Runtime(f"python{platform.python}", lambda_.RuntimeFamily.PYTHON),
            architecture=lambda_.Architecture.custom(platform.architecture),
            memory_size=megabytes,
            tracing=lambda_.Tracing.ACTIVE if traced else None,
            timeout=timeout,
            # The default role could write to every log group of the account.
            role=iam.Role(self, "Role", assumed_by=iam.ServicePrincipal("lambda.amazonaws.com")),
            log_group=logs,
            environment={
                PREFIX + name.upper(): value for name, value in asdict(program.settings).items()
            },
        )
        self.allow(logs.write)

    def allow(self, *rights: Rights) -> None:
        for statement in chain(*rights):
            self.function.add_to_role_policy(statement)
