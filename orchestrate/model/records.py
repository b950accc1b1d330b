"""The stored records of a run: the run itself, its steps, its events and its logs."""

from decimal import Decimal
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from orchestrate.model.choices import Complexity
from orchestrate.model.definitions import Budget, Escalation, Requirements, Task, Thresholds
from orchestrate.model.states import RunState, StepState
from orchestrate.model.step_kinds import TRAITS, StepKind, Traits

FORMAT = 1
_LEASED = (StepState.ASSIGNED, StepState.RUNNING)
_ABOUT_TO_RUN = (StepState.QUEUED, StepState.CONTINUING)
ROOT_SCOPE = "root"


class Record(BaseModel):
    """The base of all records, which are immutable."""

    # Errors are logged, and a row may hold a task token or the key that signs leases.
    # Cached values would keep thousands of old ids, and the memory around them, in a server.
    model_config = ConfigDict(
        frozen=True, defer_build=True, hide_input_in_errors=True, cache_strings="keys"
    )


class Stored(Record):
    """A record with a row of its own. `version` counts its writes, and is 0 before the first."""

    format: int = FORMAT
    version: int = 0


class Value(Record):
    """A piece of text, stored inline if it is short and otherwise in a blob of the run."""

    text: str | None = None
    blob: str | None = None
    size: int = 0


NULL = Value(text="null", size=4)


class RunRef(NamedTuple):
    workspace: str
    id: str


class FailureClass(StrEnum):
    """The kind of failure that ended an attempt."""

    CRASHED = "crashed"
    FAILED = "failed"
    REJECTED = "rejected"


class Sandbox(StrEnum):
    """What confines a run's tasks on one machine."""

    BUBBLEWRAP = "bubblewrap"
    DOCKER = "docker"
    PODMAN = "podman"
    NONE = "none"


class Ticket(Record):
    """One step's request for a slot in a pool."""

    run: str
    step: str
    number: int  # counts the step's tickets, to tell an old one from a new one
    limit: int = 0  # the pool's size, as the step's own run defines it
    priority: int
    estimate: int  # minutes
    since: AwareDatetime

    @property
    def name(self) -> str:
        return f"{self.run}/{self.step}/{self.number}"

    @property
    def lane(self) -> str:
        """The queue of tickets with this priority and estimate.

        Within a lane the oldest always goes first, so only its head needs to be compared.
        """
        return f"{self.priority:02d}-{self.estimate:05d}"


class Demand(Record):
    """What a step requires of the worker that runs it."""

    agent: str
    needs: Requirements


class Snapshot(Record):
    """A step's working folder, as its latest attempt left it."""

    blob: str
    restored: str | None  # the blob of another step's snapshot, if the folder began as that


class Stopping(Record):
    """An attempt that was ended from outside, and whose command may still be tidying up."""

    attempt: int
    until: AwareDatetime  # after this it counts as gone, though its runner never said so
    keeps_slots: bool


class FailedArtifacts(Record):
    """The artifacts of an attempt that failed or was rejected. No step is handed them."""

    attempt: int
    manifest: str  # a blob


WaitKind = Literal["attempts", "before", "after", "verdict", "plan", "question", "action", "result"]


class HumanWait(Record):
    """A decision that a step waits for a person to make. With kind `result`, the run waits."""

    kind: WaitKind
    text: str
    since: AwareDatetime
    expires_at: AwareDatetime | None = None
    call: str | None = None  # the id of an agent's call that waits in its container for the answer
    topic: str | None = None  # of a question: a digest of it, and of those that led up to it


class UnreadAnswer(Record):
    """A person's answer that the agent has not fetched. It never will if its container died."""

    topic: str
    epoch: int  # of the launch that asked
    call: str
    text: Value
    refused: bool


class Dialogue(Record):
    """A step's questions to people, as far as is needed to tell when one is asked again."""

    origin: str = ""  # a digest of the launch and the checkpoint from which `history` counts
    history: str = ""  # a digest of the questions and answers since then
    unread: tuple[UnreadAnswer, ...] = ()


class Redo(Record):
    """One retry of a run. With neither `task` nor `everything`, it retries what failed."""

    task: str | None = None
    prompt: Value | None = None
    everything: bool = False
    replan: bool = False  # `task` gets a new version of its plan
    not_before: AwareDatetime | None = None
    work: Value | None = None  # a `Handover`: the rejected work, from which the run goes on


class Spending(Record):
    usd: Decimal = Decimal(0)
    tokens: int = 0
    unpriced: tuple[str, ...] = ()  # models whose tokens are counted, but whose cost is not known

    @property
    def shown(self) -> dict[str, Any]:
        dollars, _, fraction = f"{self.usd:f}".partition(".")
        cost = f"{dollars}.{fraction.rstrip('0').ljust(2, '0')}"
        return {"cost_usd": cost, "tokens": self.tokens, "unpriced": self.unpriced}


class Sealed(Record):
    """A run's sensitive input, encrypted."""

    key: str  # the name of the encryption key in the secrets port
    input: Value  # JSON, encrypted


class Card(Record):
    """The details of an agent task: a run submitted as one piece of work, with a plain prompt."""

    title: str
    task_type: str | None
    tags: tuple[str, ...]
    created_by: str
    outside: bool = False  # no container is launched, and an outside agent takes it
    archived: bool = False


class Overrun(Record):
    """A budget that is used up: a task's, or the run's own if `task` is None."""

    task: str | None
    spent: Spending
    budget: Budget
    reason: str


class Work(Record):
    """A commit of a run, and the blob of its work record (see `wire/checkouts.py`)."""

    commit: str
    record: str
    depth: int  # as in the record; 0 is the base


RepositoryRole = Literal["clone", "setup", "merge", "resolver"]


class Need(Record):
    """One of the repository's own steps, which another waits for."""

    step: str
    role: RepositoryRole
    heads: Value | None = None  # a `Handover`: what it is to merge
    about: str = ""  # the conflict that it is to resolve


class StepWork(Record):
    """A step's place in git. Every step that starts in a run with a repository has one."""

    given: Value | None = None  # the `Handover` from the steps that it follows
    awaits: Need | None = None
    start: Work | None = None  # where its first attempt begins
    resume: Work | None = None  # where its next attempt begins, if not at `start`
    latest: Work | None = None  # where its latest attempt has got to
    changed_files: Value | None = None  # JSON: from `start` to `latest`
    attempts: dict[int, str] = Field(default_factory=dict)  # the record that each one left
    sub_agents: Value | None = None  # a `Handover`: their work, until it is merged
    resume_sub_agents: Value | None = None  # the part of that which goes with `resume`
    # These three are of a step with children, once it has joined.
    hands_on: Value | None = None  # a `Handover`
    commits: Value | None = None  # JSON: with `merge: false`, the commit of each child or item
    conflict: Escalation | None = None  # why their work could not be merged
    generation: int = 0  # of a repository step: the run's, when it was last opened


class RunRepository(Record):
    """Where a run's repository comes from, and the repository steps that are under way."""

    url: str | None  # with placeholders filled in; None for an upload
    ref: str | None
    commit: str | None = None  # what the ref of a local path was when the run was started
    on_server: bool  # a server started it, so the rule on private addresses applies
    steps: tuple[str, ...] = ()
    awaits: str | None = None  # the one that must end before the run can, its flow being over
    retried_in: int = 0  # the generation that a person's latest retry began


class Run(Stored):
    """One execution of a workflow."""

    workspace: str
    id: str
    name: str | None
    state: RunState
    workflow: Value  # JSON, frozen at the start
    input: Value  # JSON, with a mask for each sensitive value
    sealed: Sealed | None = None
    files: str | None = None  # the blob of the uploaded files
    repository: RunRepository | None = None
    thresholds: Thresholds = Thresholds()
    lease_key: str  # signs the tokens of its runners
    generation: int = 0  # rises each time its executions are restarted
    breakdowns: int = 0  # how many of its executions have failed in quick succession
    after: tuple[str, ...] = ()  # it stays pending until these runs have completed
    after_any: bool = False  # the runs in `after` need only end, in any state
    card: Card | None = None
    priority: int | None = None  # overrides its tasks' priorities
    hold: HumanWait | None = None  # the decision that it waits for a person to make
    overruns: tuple[Overrun, ...] = ()
    exceeded_at: AwareDatetime | None = None  # when it was last stopped for being over budget
    budgets: dict[str, Budget] = Field(default_factory=dict)  # raised ones, by task; "" is the run
    archive: str | None = None  # the blob that holds its rows, once they have left the table
    redos: tuple[Redo, ...] = ()  # its retries; the first begins round 1
    spending: Spending = Spending()  # of all its steps
    result: Value = NULL
    error: str | None = None
    created_at: AwareDatetime
    updated_at: AwareDatetime
    completed_at: AwareDatetime | None = None

    @property
    def ref(self) -> RunRef:
        return RunRef(self.workspace, self.id)

    @property
    def waits(self) -> bool:
        """Whether the run as a whole waits for a person. It is then in the inbox, under no step."""
        return self.hold is not None or self.state is RunState.BUDGET_EXCEEDED


class StepProgress(Record):
    """How far a step says that it has got."""

    percent: float
    text: str


class SubAgent(Record):
    """The definition of a step that works for another step, and is no item of the workflow."""

    role: Literal["helper", "verifier", "planner"] | RepositoryRole = "helper"
    parent: str  # the parent's step id; empty for a repository step, which works for many
    anchor: str  # the workflow's task at the top of its line of parents
    depth: int
    task: Task
    brief: Value  # its parents' prompts and its own, never to be evaluated
    handed: Value | None = None  # the `result` that it is handed, if not the same as its anchor


class Step(Stored):
    """One turn of one item in one scope. Groups have steps too, which users are not shown."""

    id: str
    scope: str
    task: str
    kind: StepKind
    turn: int
    index: int | None = None
    item: Value | None = None  # JSON
    foreach: str | None = None  # the step whose item this is
    groups: tuple[str, ...] = ()  # the groups around it in its scope, outermost first
    complexity_level: Complexity | None = None
    state: StepState
    agent: str | None = None
    attempts: int = 0
    epoch: int = 0  # rises with each launch, and fences the writes of earlier ones
    spent: int = 0  # attempts before an operator's retry, which do not count towards the limit
    continuations: int = 0
    continues: bool = False  # the agent asked to be run again, and that has not begun yet
    fallbacks: int = 0  # how far it has gone down its task's fallback_models
    round: int = 0  # the run's retry round in which it was last opened
    edition: int = (
        0  # the round in which a foreach last began all of its items; see also `lone_task`
    )
    advice: Value | None = None  # an operator's addition to its prompt
    ticket: Ticket | None = None
    tickets: int = 0  # how many tickets it has had
    pools: tuple[tuple[str, int], ...] = ()  # the pools where it needs a slot, with their limits
    demand: Demand | None = None  # set if only a worker may run it
    lent: bool = False  # it has given up its slots while it waits for a sub-agent
    boost: int = 0  # added to its priority
    sub: SubAgent | None = (
        None  # set if it is a sub-agent, a verifier, a planner or a repository step
    )
    children: tuple[str, ...] = ()  # its sub-agents' steps that have not ended
    spawned: int = 0  # how many children it has had
    assistant: str | None = None  # the child that verifies or plans for it
    hold: HumanWait | None = None  # the decision that it waits for a person to make
    dialogue: Dialogue | None = None  # set once a person has answered one of its questions
    approved: bool = False  # a person has approved its start
    plan: Value | None = None  # the workflow that it is part of, if a planner wrote that
    planned: Value | None = None  # the workflow that its own planner wrote
    proposal: Value | None = None  # that plan, as it was written
    plan_version: int = 0
    replayed_from: int = 0  # recovery skips this step's children from earlier retry rounds
    replan: bool = False  # its verifier has asked for a new plan
    listed: bool = False  # it is shown in the inbox
    expires_at: AwareDatetime | None = None  # when the task's `deadline` runs out
    stale_after: float = 180  # seconds without a report before its runner counts as lost
    container_id: str | None = None
    holder: str | None = None  # the key of the outside agent that took it last
    environment: str | None = None  # the id of its reusable container's record, if any
    prompt: Value | None = None
    context_late: bool = False  # an attempt had to wait for its context file: write it up front
    items: Value | None = None  # a foreach's list, as JSON; one null for a plan that has begun
    joined: bool = False  # a group's children, or a foreach's items, have all ended
    waiters: tuple[str, ...] = ()  # the task tokens of executions that wait on it
    reports: int = 0  # the sequence number of the runner's latest report in this epoch
    progress: StepProgress | None = None
    checkpoint: Value | None = None  # JSON
    snapshot: Snapshot | None = None
    work: StepWork | None = None
    spending: Spending = Spending()  # of all its attempts, without its sub-agents
    result: Value = NULL  # JSON
    artifacts: str | None = None  # the blob of their manifest
    failed_artifacts: tuple[FailedArtifacts, ...] = ()  # oldest first
    warnings: tuple[str, ...] = ()  # what went wrong in its latest attempt without failing it
    relayed: Value | None = None  # JSON: the artifacts that a step without work passes on
    verdict: bool | None = None  # a condition's value; whether a goto jumped
    failure: FailureClass | None = None
    escalation: Escalation | None = None
    failed_output: str = ""  # the end of a failed command's output, if `escalation` lacks it
    stopping: Stopping | None = None
    refusals: int = 0  # launches in a row that found no capacity
    booked: bool = False  # its next launch already has a time reserved under the launch rate
    in_line: bool = False  # it is queued for room under the container quota
    scout: bool = False  # it was let out of that queue to test whether there is room
    retry_at: AwareDatetime | None = None
    deadline: AwareDatetime | None = None  # for its container to start, and then to end
    warn_at: AwareDatetime | None = None
    heard_at: AwareDatetime | None = None  # when its runner last reported
    created_at: AwareDatetime
    updated_at: AwareDatetime
    started_at: AwareDatetime | None = None
    completed_at: AwareDatetime | None = None

    @property
    def traits(self) -> Traits:
        return TRAITS[self.kind]

    @property
    def role(self) -> str | None:
        return self.sub.role if self.sub else None

    @property
    def awaits(self) -> Need | None:
        """The repository step that it waits for, if any."""
        return self.work.awaits if self.work and not self.state.final else None

    @property
    def over(self) -> bool:
        """Whether the step and all of its sub-agents have ended."""
        return self.state.final and not self.children

    @property
    def in_flight(self) -> bool:
        """Whether an attempt has the lease. One that waits for a person's answer keeps it."""
        return self.state in _LEASED or bool(self.hold and self.hold.call)

    @property
    def keeps_slots(self) -> bool:
        """Whether it has ended, but holds its slots until its command has tidied up."""
        return self.state.final and self.stopping is not None and self.stopping.keeps_slots

    @property
    def needs_slots(self) -> bool:
        working = (self.in_flight or self.state in _ABOUT_TO_RUN) and not self.lent
        return working or self.keeps_slots


class Event(Record):
    type: str
    at: AwareDatetime
    actor: str
    run: str
    step: str | None = None
    task: str | None = None
    turn: int | None = None
    index: int | None = None
    previous_state: str | None = None
    state: str
    data: dict[str, Any] = Field(default_factory=dict)


class LogChunk(Record):
    at: AwareDatetime
    step: str
    task: str
    turn: int
    index: int | None
    attempt: int
    text: Value
