"""The planner's prompt, and what a plan may contain. A plan can never widen anyone's rights."""

from collections.abc import Iterator, Sequence
from typing import Any

from orchestrate.model.choices import Capability
from orchestrate.model.definitions import Agent, Workflow
from orchestrate.rules.assignment.matching import SHELL
from orchestrate.rules.text.nearest import suggestion

MOST_TASKS = 200
_KEYS = ("tasks", "groups", "contractors", "estimated_usd", "name")
# Allowlists, so that a field which is added later starts out forbidden.
_SHARED_FIELDS = ("id", "name", "prompt", "depends_on", "trigger_rule", "max_concurrency")
_ALLOWED_FIELDS = {
    "tasks": (
        *_SHARED_FIELDS,
        *"""agent container task_tags skills requirements resolve_time_estimate complexity_level
        priority metadata next_task previous_task group_id allow_failure retry timeout escalation
        verify approval budget task_type foreach_template_task_id foreach_items foreach_from
        foreach_mode goto_target_task_id goto_prompt max_turns condition true_next_task_id
        false_next_task_id""".split(),  # noqa: SIM905
    ),
    "groups": (*_SHARED_FIELDS, "type", "children", "next", "previous"),
    "contractors": ("id", "template", "prompt", "skills"),
}

_INSTRUCTIONS = f"""\
You plan work for other agents. You do none of it yourself.

Break the goal into the fewest tasks that reach it, at most {MOST_TASKS}. Each should take one agent
under an hour, and its prompt must say by itself what to produce. The goal is shown to every task.

Answer with one JSON object and nothing else:
{{"tasks": [{{"id": "gather", "prompt": "...", "agent": "ID", "resolve_time_estimate": MINUTES}},
           {{"id": "write", "prompt": "Use this: {{{{ steps.gather.result }}}}", "agent": "ID",
            "resolve_time_estimate": MINUTES, "depends_on": ["gather"]}}],
 "estimated_usd": DOLLARS}}

- Tasks with no depends_on between them run at once. Write ids with letters, digits and _.
- Use only the agents and containers listed here. A task has a prompt, and never a command.
- To have work checked, add "verify": {{"agent": "ID", "criteria": ["..."]}}, naming another agent,
  one that can verify. Before what cannot be undone, add "approval": "before".
- For a specialist, add "contractors": [{{"id": "NEW_ID", "template": "ID", "prompt": "its role"}}].
  It is a copy of that agent, for this plan only."""


def planner_prompt(workflow: Workflow, goal: str, history: Sequence[str]) -> str:
    """Return the planner's prompt: instructions, agents, containers, the goal and history."""
    agents = [_describe_agent(agent) for agent in workflow.agents[:200]]
    containers = [
        f"- {container.id}: tools {', '.join(container.tools) or 'none'}"
        for container in workflow.containers[:100]
    ]
    lists = [("Agents", agents), ("Containers", containers)]
    listed = ["\n".join([f"{title}:", *lines]) for title, lines in lists if lines]
    return "\n\n".join([_INSTRUCTIONS, *listed, f"The goal:\n{goal}", *history])


def forbidden_fields(plan: dict[str, Any], workflow: Workflow) -> Iterator[str]:
    """Yield a message for each thing that the plan uses and a plan may not.

    Malformed values are left for the workflow loader to find.
    """
    yield from (f"A plan may not have '{key}'. Remove it." for key in plan if key not in _KEYS)
    containers = {container.id for container in workflow.containers}
    for key, allowed in _ALLOWED_FIELDS.items():
        entries = plan.get(key) or []
        if not isinstance(entries, list) or not all(isinstance(at, dict) for at in entries):
            yield f"'{key}' must be a list of objects."
            continue
        if len(entries) > MOST_TASKS:
            yield f"A plan has at most {MOST_TASKS} {key}. Merge some."
            continue
        for entry in entries:
            name = f"{key[:-1]} {str(entry.get('id'))[:130]!r}"
            for field in (field for field in entry if field not in allowed):
                hint = suggestion(field, allowed) or " Remove it."
                yield f"{name}: a plan may not use '{field[:80]}'.{hint}"
            check = entry["verify"] if isinstance(entry.get("verify"), dict) else {}
            if "command" in check:
                yield f"{name}: a plan may not verify by 'command'. Name an agent."
            wanted = (entry.get("container"), check.get("container"))
            if any(at is not None and str(at) not in containers for at in wanted):
                yield f"{name}: a plan may use only the containers that are defined."


def agents_defined_by(plan: dict[str, Any], workflow: Workflow) -> tuple[list[Agent], list[str]]:
    """Return the one-off agents in a plan's `contractors`, and a message for each invalid entry.

    Each agent has its template's rights, and shares its template's slots.
    """
    agents = {agent.id: agent for agent in workflow.agents}
    defined, faults = [], []
    for entry in plan.get("contractors") or []:
        name, template = str(entry.get("id")), agents.get(str(entry.get("template")))
        if template is None or Capability.PLAN in template.capabilities:
            faults.append(f"contractor {name[:130]!r}: its template must be a listed agent's id.")
        elif name in (*agents, SHELL.id):
            faults.append(f"contractor {name[:130]!r}: an agent has that id. Choose another.")
        else:
            role = "\n\n".join(filter(None, [template.prompt, str(entry.get("prompt") or "")]))
            skills = entry.get("skills") or template.skills
            own = {"id": name, "prompt": role or None, "skills": skills, "template": template.id}
            defined.append(template.model_copy(update=own))
    return defined, faults


def _describe_agent(agent: Agent) -> str:
    facts = {
        "tags": agent.task_tags,
        "skills": agent.skills,
        "can": [at for at in agent.capabilities if at in (Capability.PLAN, Capability.VERIFY)],
        "role": [" ".join((agent.prompt or agent.name or "").split())[:300]],
    }
    parts = [f"{label} {', '.join(values)}" for label, values in facts.items() if any(values)]
    return f"- {agent.id}" + (f": {'; '.join(parts)}" if parts else "")
