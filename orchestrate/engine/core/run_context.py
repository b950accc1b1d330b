"""`RunContext`: read one run's definitions, and change the run and its steps."""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, TypeVar

from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.model import jsontext
from orchestrate.model.checkouts import REPOSITORY_IMAGE
from orchestrate.model.definitions import Agent, Container, Task, Workflow
from orchestrate.model.ledger import Ledger
from orchestrate.model.network import NetworkPolicy
from orchestrate.model.records import Run, RunRef, Step, Value, Work
from orchestrate.rules.assignment.containers import containers_by_name
from orchestrate.rules.assignment.endpoints import models_of, with_harness_needs
from orchestrate.rules.assignment.matching import SHELL
from orchestrate.rules.flow.scope_flow import RECENT
from orchestrate.rules.graphs.dependencies import Graph
from orchestrate.rules.graphs.layout import Layout
from orchestrate.store.change import Change
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.runs import RunStore
from orchestrate.store.uploads import Uploads

Outcome = TypeVar("Outcome")

COORDINATOR = "coordinator"
DEFAULT_CONTAINER = Container(id="default")
# For a clone and a push, which the runner does itself. No command runs in it.
_GIT_CONTAINER = Container(id="repository", network_policy=NetworkPolicy.OPEN)
_MAX_CACHED_RESULTS = 4 * RECENT


@lru_cache(maxsize=32)
def load_run(services: Services, ref: RunRef) -> "RunContext":
    """Return the run's context. It is cached, since what it remembers never changes."""
    return RunContext(services, ref)


class RunContext:
    """One run's store and frozen definitions. Creating it reads nothing."""

    def __init__(self, services: Services, ref: RunRef) -> None:
        self.services = services
        self.ref = ref
        self.store = RunStore(services.table, services.blobs, ref, services.clock)
        self.values = self.store.values
        self.items_of: Callable[[Value], list[Any]] = lru_cache(maxsize=8)(self.data)
        """Return a foreach's list of items. Cached, so that its items do not each parse it."""
        self.results = RecentResults()
        self.base: Work | None = None  # once it has been read: see `repository.needs.base_of`
        self._plan_layout = lru_cache(maxsize=16)(self._read_layout)

    @cached_property
    def initial_record(self) -> Run:
        """The run's record as first read. Use it only for the fields that never change."""
        return self.store.run()

    @property
    def is_outside(self) -> bool:
        """Whether the run's one task is left for an outside agent, and gets no container."""
        return bool(self.initial_record.card and self.initial_record.card.outside)

    @cached_property
    def layout(self) -> Layout:
        return self._read_layout(self.initial_record.workflow)

    @cached_property
    def input(self) -> Any:
        return jsontext.loads(self.values.read(self.initial_record.input))

    def data(self, value: Value) -> Any:
        """Read a stored value and parse it as JSON."""
        return json.loads(self.values.read(value))

    def key_of(self, blob: str) -> str:
        """Return a blob's key. What was uploaded belongs to the workspace, so runs can share it."""
        repository = self.initial_record.repository and self.layout.workflow.repository
        if blob in (self.initial_record.files, repository and repository.upload):
            return Uploads(self.services.blobs, self.ref.workspace).key_of(blob)
        return self.values.key_of(blob)

    def layout_of(self, plan: Value | None) -> Layout:
        """Return the layout of a planner's workflow, or of the run's own if `plan` is None."""
        return self.layout if plan is None else self._plan_layout(plan)

    def _read_layout(self, workflow: Value) -> Layout:
        return Layout(Workflow.model_validate_json(self.values.read(workflow)))

    def graph(self, ledger: Ledger) -> Graph:
        """Return the graph that the ledger's scope runs."""
        if ledger.origin is None:
            return self.layout.graphs[None]
        return self.layout_of(ledger.origin.plan).graphs[ledger.origin.template]

    def task(self, step: Step) -> Task:
        task = step.sub.task if step.sub else self.layout_of(step.plan).workflow.items[step.task]
        assert isinstance(task, Task)
        return task

    def agent(self, step: Step) -> Agent:
        return next(
            (at for at in self.layout_of(step.plan).workflow.agents if at.id == step.agent), SHELL
        )

    def container(self, step: Step) -> Container:
        """Return the step's container, with what its harness needs added."""
        task, agent = self.task(step), self.agent(step)
        wanted = task.container or agent.container or ""
        declared = containers_by_name(self.layout.workflow).get(wanted, DEFAULT_CONTAINER)
        if step.role == "clone" or task.publish:
            declared = _GIT_CONTAINER
        if step.work and not declared.image:
            image = REPOSITORY_IMAGE if agent.on_workers else self.services.repository_image
            declared = declared.model_copy(update={"image": image})
        model = models_of(task, agent)[step.fallbacks]
        with suppress(Refused):  # a refused step is never launched: `dispatch` fails it, saying why
            return with_harness_needs(declared, task, agent, model, self.services.role_region)
        return declared

    def change_step(
        self, step_id: str, decide: Callable[[Change[Step]], object], actor: str = COORDINATOR
    ) -> Step:
        """Let `decide` change the current step, and return the step as stored.

        After a write conflict, `decide` is called again with the newer step. So it must leave
        nothing outside its `change`. To learn what it decided, use `decide_step`.
        """
        return self.decide_step(step_id, decide, actor)[0]

    @retry_on_conflict
    def decide_step(
        self, step_id: str, decide: Callable[[Change[Step]], Outcome], actor: str = COORDINATOR
    ) -> tuple[Step, Outcome]:
        """Do as `change_step`, and also return what `decide` returned in the try that counted."""
        change = Change(self.ref.id, self.store.step(step_id), self.services.clock(), actor)
        outcome = decide(change)
        return self.store.commit(change), outcome

    @retry_on_conflict
    def change_run(self, decide: Callable[[Change[Run]], object], actor: str = COORDINATOR) -> Run:
        """Let `decide` change the current run, as `change_step` does for a step."""
        change = Change(self.ref.id, self.store.run(), self.services.clock(), actor)
        decide(change)
        return self.store.commit(change)


class RecentResults:
    """A small cache of completed steps' results, keyed by step id and ledger round."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._results: dict[tuple[str, int], Value] = {}

    def get(self, key: tuple[str, int]) -> Value | None:
        return self._results.get(key)

    def put(self, key: tuple[str, int], result: Value) -> None:
        with self._lock:
            self._results[key] = result
            if len(self._results) > _MAX_CACHED_RESULTS:
                del self._results[next(iter(self._results))]
