"""The kinds of definition. One entry gives a kind its place in files, commands and routes.

This module imports no model until one is asked for, so that `--help` can list the kinds quickly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from orchestrate.model.definitions import Definition

ITEM = "item"
TARGET = "target"
"""In `refers`: whatever can be started."""
SECRET = "secret"
"""In `refers`: a secret's name. A secret is not a kind, since its value is stored separately."""


@dataclass(frozen=True, eq=False)
class Kind:
    """One kind of definition, such as task or agent, and how files, commands and routes use it."""

    noun: str
    # The model, as "module.Class" within this package.
    model_name: str
    # The API's collection, and the file's top-level key.
    plural: str = ""
    # A line for `--help`.
    about: str = ""
    # Whether a workflow file may list it.
    in_files: bool = True
    # Who may change a definition of this kind. A viewer may read every kind but an owner's.
    writer: Literal["operator", "admin", "owner"] = "operator"
    # The field whose slug serves when `id` is left out.
    id_from: str = ""
    # Whether its ids are found in any letter case.
    any_case: bool = False
    # Fields that name tasks or groups. They are read once every id is known.
    references: tuple[str, ...] = ()
    # Fields that name other definitions, each with the `space` of those, or TARGET. A field may
    # hold one id or several, and `part.field` reaches inside.
    refers: Mapping[str, str] = field(default_factory=dict)
    # Keys that a file may use and the model has no field for.
    shorthands: tuple[str, ...] = ()

    @property
    def space(self) -> str:
        """The namespace of this kind's ids. Kinds in one namespace cannot share an id."""
        return ITEM if self in (TASK, GROUP) else self.noun

    @cached_property
    def model(self) -> "type[Definition]":
        module, _, name = self.model_name.partition(".")
        model: type[Definition] = getattr(import_module(f"{__package__}.{module}"), name)
        return model

    @cached_property
    def keys(self) -> dict[str, None]:
        """The keys that a file may use for this kind, as an ordered set."""
        fields = (each.alias or name for name, each in self.model.model_fields.items())
        return dict.fromkeys((*fields, *self.shorthands))


_CONTAINER_AND_TAGS = {"container": "container", "task_tags": "tag"}

TASK = Kind(
    "task",
    "definitions.Task",
    "tasks",
    "Store tasks, and start them.",
    id_from="name",
    references=(
        "next_task",
        "depends_on",
        "foreach_template_task_id",
        "goto_target_task_id",
        "true_next_task_id",
        "false_next_task_id",
    ),
    refers={
        "agent": "agent",
        "verify.agent": "agent",
        "verify.container": "container",
        "tools": "tool",
        **_CONTAINER_AND_TAGS,
    },
    shorthands=("previous_task", "group_id", "prompt_file"),
)
GROUP = Kind(
    "group",
    "definitions.Group",
    "groups",
    "Store groups of tasks, and start them.",
    id_from="name",
    references=("next", "depends_on", "children"),
    shorthands=("previous",),
)
WORKFLOW = Kind(
    "workflow",
    "catalog.StoredWorkflow",
    "workflows",
    "Store whole workflows, and start them.",
    in_files=False,
    id_from="name",
    refers={"includes": ITEM, "repository.auth": SECRET},
)
CONTAINER = Kind(
    "container",
    "definitions.Container",
    "containers",
    "Store the containers that tasks run in.",
    id_from="image",
    refers={"tools": "tool", "secrets": SECRET},
)
AGENT = Kind(
    "agent",
    "definitions.Agent",
    "agents",
    "Store the agents that take tasks.",
    id_from="name",
    refers={"api_key_secret": SECRET, **_CONTAINER_AND_TAGS},
)
TOOL = Kind("tool", "definitions.Tool", "tools", "Store tools for agents.", id_from="name")
TAG = Kind("tag", "definitions.Tag", "tags", "Declare tags for matching.", any_case=True)
SCHEDULE = Kind(
    "schedule",
    "definitions.Schedule",
    "schedules",
    "Have stored work start by itself.",
    id_from="target",
    refers={"target": TARGET},
)
WEBHOOK = Kind(
    "webhook",
    "definitions.Webhook",
    "webhooks",
    "Start stored work by a request or an event, and post events to a URL.",
    refers={"target": TARGET, "secret": SECRET},
)
COMPLEXITY = Kind(
    "complexity",
    "catalog.Level",
    "complexity-levels",
    "Move the thresholds between levels of complexity.",
    in_files=False,
    writer="admin",
    any_case=True,
)
WORKSPACE = Kind(
    "workspace",
    "catalog.Workspace",
    "workspaces",
    "Manage workspaces. A deployment asks for an owner key.",
    in_files=False,
    writer="owner",
    id_from="name",
)

KINDS = (
    TASK,
    GROUP,
    WORKFLOW,
    CONTAINER,
    AGENT,
    TOOL,
    TAG,
    SCHEDULE,
    WEBHOOK,
    COMPLEXITY,
    WORKSPACE,
)
BY_NOUN = {kind.noun: kind for kind in KINDS}
STARTABLE = (TASK, GROUP, WORKFLOW)


def kinds_in(space: str) -> tuple[Kind, ...]:
    """Return the kinds that a name in this namespace may refer to."""
    return STARTABLE if space == TARGET else tuple(kind for kind in KINDS if kind.space == space)
