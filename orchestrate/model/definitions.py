"""What a workflow file defines. Field names are the file's own."""

from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from orchestrate.model import limits
from orchestrate.model.choices import (
    Autonomy,
    Backoff,
    Capability,
    ChooseRule,
    Complexity,
    ContainerKind,
    DependencyType,
    ForeachMode,
    GroupType,
    Harness,
    Jitter,
    OnTimeout,
    Reuse,
    TaskType,
    TriggerRule,
    When,
)
from orchestrate.model.fields import (
    Argument,
    BundleDigest,
    Command,
    CommitMessage,
    Cores,
    Deadline,
    Duration,
    Id,
    IdOrImage,
    Image,
    Mebibytes,
    Money,
    OneOrMany,
    Prompt,
    SecretName,
    SecretVariable,
    TagNames,
    VariableName,
    Word,
    Words,
    seconds,
)
from orchestrate.model.network import Network, NetworkPolicy
from orchestrate.model.schedules import CronLine, IntervalText, MomentText, Overlap, ScheduleType
from orchestrate.model.volumes import Volumes
from orchestrate.model.webhooks import EventType, Url, WebhookType


class Definition(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Approval(Definition):
    when: When
    timeout: Annotated[Duration, Field(gt=0)] | None = None
    on_timeout: OnTimeout = OnTimeout.REJECT


class Verification(Definition):
    """By a command, or else by an agent."""

    command: Command | None = None
    agent: Id | None = None
    container: IdOrImage | None = None
    criteria: Annotated[tuple[Prompt, ...], OneOrMany] = ()
    threshold: float | None = Field(default=None, ge=0, le=1)


class Planning(Definition):
    """The task's prompt is a goal, which a planner turns into tasks."""

    autonomy: Autonomy = Autonomy.APPROVE
    autonomous_below_usd: Money = Decimal(5)
    max_replans: int = Field(default=2, ge=0, le=20)


class Budget(Definition):
    usd: Money | None = None
    tokens: int | None = Field(default=None, ge=1)


class Dependency(Definition):
    id: Id
    type: DependencyType = DependencyType.DATA

    @model_validator(mode="before")
    @classmethod
    def _from_bare_id(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Dependency) else {"id": value}


class Escalation(Definition):
    """A report of why an attempt did not succeed."""

    reason: str
    prompt: Prompt = ""


class DeclaredEscalation(Definition):
    reason: str | None = None
    prompt: Prompt = ""
    wait: bool = False  # wait for a person when the attempts run out


def _backoff(value: Any) -> Backoff | float:
    for read in (Backoff, seconds):
        try:
            return read(value)
        except ValueError:
            continue
    raise ValueError("write exponential, fixed, or a duration such as 5s to grow from")


class Retry(Definition):
    attempts: int | None = Field(default=None, ge=1)
    max_attempts: int | None = Field(default=None, ge=1)
    max_retries: int | None = Field(default=None, ge=0)
    backoff: Annotated[Backoff | float, BeforeValidator(_backoff)] = Backoff.EXPONENTIAL
    delay: Duration = 10
    max_delay: Duration | None = None
    jitter: Jitter = Jitter.EQUAL


def _priority(value: Any) -> int:
    text = str(value).strip().lower()
    if text in map(str, range(1, 11)):
        return int(text)
    if level := {"low": 2, "normal": 5, "high": 8}.get(text):
        return level
    raise ValueError("write a whole number from 1 to 10, or low, normal or high")


def _estimate(value: Any) -> float | str:
    if str(value).lower() == "unbounded":
        return "unbounded"
    try:
        if 0 <= (minutes := float(value)) <= 500_000:
            return minutes
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("write a number of minutes, or unbounded")


class Requirements(Definition):
    region: Word | None = None
    gpu: bool = False
    model: Word | None = None


class Timing(Definition):
    """When a schedule fires."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    type: ScheduleType | None = None  # inferred when a file is read
    cron: CronLine | None = None
    every: IntervalText | None = None
    at: MomentText | None = None
    from_: MomentText | None = Field(default=None, alias="from")
    until: MomentText | None = None
    timezone: Word | None = None
    overlap: Overlap = Overlap.SKIP
    starting_deadline: Annotated[Duration, Field(ge=1)] | None = None


class Schedule(Timing):
    id: Id
    target: Id
    input: dict[str, Any] = Field(default_factory=dict)
    paused: bool | None = None  # if left out, the schedule stays as `pause` or `resume` set it


class Webhook(Definition):
    id: Id
    type: WebhookType | None = None  # inferred when a file is read
    target: Id | None = None
    secret: SecretName | None = None
    event: Word | dict[str, Any] | None = None  # a name, or an EventBridge pattern
    input: dict[str, Any] = Field(default_factory=dict)
    input_key: Word | None = None  # if set, the whole payload goes under this input key
    url: Url | None = None
    events: Annotated[tuple[EventType, ...], OneOrMany] = ()


CI_CONFIGURATION = (
    *("/.github/workflows", "/.github/actions", "/.gitea/workflows", "/.forgejo/workflows"),
    *("/.gitlab-ci.yml", "/.gitlab/ci", "/bitbucket-pipelines.yml", "/azure-pipelines.yml"),
    *("/.circleci", "/.buildkite", "/.woodpecker*", "/.drone.yml", "/.travis.yml", "Jenkinsfile"),
)
"""What `publish` denies by default: a change to these runs with the secrets of the forge's CI."""


class Publish(Definition):
    """The task pushes the run's work to a branch. Paths are patterns, as in a .gitignore."""

    branch: Word
    allow_paths: Words | None = None
    deny_paths: Words = CI_CONFIGURATION
    max_changed_lines: int | None = Field(default=None, ge=0)
    squash: bool = False


class Item(Definition):
    """What tasks and groups have in common. Pointers are ids."""

    id: Id
    name: str | None = None
    prompt: Prompt | None = None
    depends_on: Annotated[tuple[Dependency, ...], OneOrMany] = ()
    trigger_rule: TriggerRule = TriggerRule.ALL_SUCCESS
    schedule: Timing | None = None
    max_concurrency: int | None = Field(default=None, ge=1)
    merge: bool = True  # of a group or a foreach: whether the work of its parts is merged


class Task(Item):
    task_type: TaskType = TaskType.STANDARD
    command: Command | None = None
    before_run: Command | None = None
    after_run: Command | None = None
    agent: Id | None = None
    container: str | None = None
    tools: Words = ()
    task_tags: TagNames = ()
    skills: Words = ()
    requirements: Requirements = Requirements()
    resolve_time_estimate: (
        Annotated[float | Literal["unbounded"], BeforeValidator(_estimate)] | None
    ) = None
    complexity_level: Complexity | None = None
    split: bool = True
    priority: Annotated[int, BeforeValidator(_priority), Field(ge=1, le=10)] = 5
    metadata: dict[str, Any] = Field(default_factory=dict)
    next_task: Id | None = None
    allow_failure: bool = False
    retry: Retry = Retry()
    timeout: Annotated[Duration, Field(gt=0)] | None = None
    stop_grace: Annotated[Duration, Field(ge=0, le=3600)] | None = None
    escalation: DeclaredEscalation | None = None
    message_retry: Retry | None = None
    deadline: Deadline | None = None
    verify: Verification | None = None
    approval: Approval | None = None
    budget: Budget | None = None
    plan: Planning | None = None
    max_continuations: int = Field(default=10, ge=0)
    model: Word | None = None
    fallback_models: Annotated[Words, Field(max_length=20)] = ()
    output_schema: dict[str, Any] | None = None
    snapshot: bool = False
    restore: Id | None = None
    commit: CommitMessage = True
    checkout: str | None = None  # an expression
    publish: Publish | None = None

    foreach_template_task_id: Id | None = None
    foreach_items: Annotated[tuple[str, ...], Field(max_length=limits.ITEMS)] | None = None
    foreach_from: str | None = None
    foreach_mode: ForeachMode = ForeachMode.SEQUENTIAL

    goto_target_task_id: Id | None = None
    goto_prompt: Prompt | None = None
    max_turns: int = Field(default=10, ge=1)

    condition: str | None = None
    true_next_task_id: Id | None = None
    false_next_task_id: Id | None = None


class Group(Item):
    type: GroupType = GroupType.SEQUENTIAL
    children: Annotated[tuple[Id, ...], OneOrMany] = ()
    next: Id | None = None


class Resources(Definition):
    cpu: Cores | None = None
    memory: Mebibytes | None = None
    disk: Mebibytes | None = None


class Container(Definition):
    id: Id
    image: Image | None = None
    env: dict[VariableName, Argument] = Field(default_factory=dict)
    secrets: Annotated[tuple[SecretVariable, ...], OneOrMany] = ()
    kind: ContainerKind = ContainerKind.STANDARD
    network_policy: Network = NetworkPolicy.NONE
    tools: Words = ()
    resources: Resources = Resources()
    volumes: Volumes = ()
    capacity: int | None = Field(default=None, ge=1, le=limits.SLOTS)
    spot: bool = False
    reuse: Reuse = Reuse.NONE


class Tool(Definition):
    id: Id
    name: Word | None = None  # the program's name, if that is not the id
    version: Word | None = None
    purpose: Prompt | None = None
    usage_guidelines: Prompt | None = None
    install_instructions: Command | None = None
    check: Command | None = None


class Tag(Definition):
    id: Id


class Agent(Definition):
    id: Id
    name: str | None = None
    task_tags: TagNames = ()
    skills: Words = ()
    choose_rules: Annotated[tuple[ChooseRule, ...], OneOrMany] = (ChooseRule.SUPERSET,)
    capabilities: Annotated[tuple[Capability, ...], OneOrMany] = (
        Capability.RETURN_STATUS,
        Capability.ESCALATION,
    )
    container: str | None = None
    harness: Harness = Harness.COMMAND
    command: Command | None = None
    model: Word | None = None
    base_url: Url | None = None  # the URL of the model's API, if not the provider's own
    api_key_secret: SecretName | None = None
    max_turns: int | None = Field(default=None, ge=1)  # model turns in one attempt
    output_schema: dict[str, Any] | None = None
    prompt: Prompt | None = None
    max_concurrent_tasks: int | None = Field(default=None, ge=1, le=limits.SLOTS)
    template: Id | None = None  # the agent that a plan copied this one from; they share slots
    heartbeat_interval: Annotated[Duration, Field(ge=1)] = 30
    stale_threshold: Annotated[Duration, Field(ge=2)] = 180
    region: Word | None = None
    gpu: bool = False
    remote: bool = False

    @property
    def on_workers(self) -> bool:
        return bool(self.remote or self.gpu or self.region)

    @property
    def can_be_launched(self) -> bool:
        """Whether it has a command or a harness to run in a container."""
        return bool(self.command) or self.harness is not Harness.COMMAND


class Thresholds(Definition):
    """The longest estimates, in minutes, of the two lower levels of complexity."""

    low: float = Field(default=30, ge=0)
    middle: float = Field(default=60, ge=0)


class Setup(Definition):
    """A command that runs once in a run. The ignored files that it leaves are in every step."""

    command: Command
    container: IdOrImage | None = None
    timeout: Annotated[Duration, Field(gt=0)] | None = None
    retry: Retry = Retry(delay=2)

    def as_task(self, id_: str) -> Task:
        return Task.model_construct(id=id_, snapshot=True, **dict(self))


class Repository(Definition):
    """The git repository that a run works on."""

    url: Word | None = None  # or a path, which is absolute once the file has been read
    upload: BundleDigest | None = None  # in place of `url`
    ref: Word | None = None
    auth: SecretName | None = None
    setup: Setup | None = None
    on_conflict: Id | None = None


RUN_PARTS = ("retry", "approval", "budget", "repository")
"""The fields of a workflow that govern its run as a whole."""


class Workflow(Definition):
    """A checked workflow in its plain form, as a run freezes it.

    The file's shorthands are already spelled out: `previous_task` and `previous` as the link they
    make, `group_id` as a child, `prompt_file` as `prompt`, an inferred `task_type`, and an image
    reference as a container of its own.
    """

    name: str | None = None
    start: Id | None = None
    sensitive: Words = ()  # keys of the input
    retry: Retry | None = None
    approval: Approval | None = None
    budget: Budget | None = None
    repository: Repository | None = None
    tasks: tuple[Task, ...] = ()
    groups: tuple[Group, ...] = ()
    containers: tuple[Container, ...] = ()
    agents: tuple[Agent, ...] = ()
    tools: tuple[Tool, ...] = ()
    tags: tuple[Tag, ...] = ()
    schedules: tuple[Schedule, ...] = ()
    webhooks: tuple[Webhook, ...] = ()

    @property
    def with_setup(self) -> tuple[Task, ...]:
        """The tasks, and the repository's setup as one more."""
        setup = self.repository and self.repository.setup
        return (*self.tasks, setup.as_task("repository.setup")) if setup else self.tasks

    @cached_property
    def items(self) -> dict[str, Task | Group]:
        return {item.id: item for item in self.tasks} | {item.id: item for item in self.groups}
