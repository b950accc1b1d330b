"""Which agent takes a task, and why the others cannot."""

from collections.abc import Iterable, Mapping, Sequence

from orchestrate.model.choices import Capability, ChooseRule, TaskType
from orchestrate.model.definitions import Agent, Task, Thresholds
from orchestrate.rules.assignment.complexity import too_large

SHELL = Agent(id="shell")
"""The built-in agent that takes every task with its own command and no named agent."""

DEFAULT_REGION = "default"


def has_work(task: Task) -> bool:
    """Return whether the task needs an agent and a container."""
    if task.task_type is TaskType.FOREACH:
        return False
    return task.task_type is TaskType.STANDARD or bool(task.command or task.prompt or task.agent)


def best_fits(task: Task, agents: Sequence[Agent]) -> list[Agent]:
    """Return the agents that could take the task and have the fewest tags beyond those it needs."""
    if task.agent is not None:
        return [agent for agent in (*agents, SHELL) if agent.id == task.agent][:1]
    if task.command or task.publish:
        return [SHELL]
    wanted = _casefolded(task.task_tags)
    able = [agent for agent in agents if not objections(task, agent)]
    spare = [len(_casefolded(agent.task_tags) - wanted) for agent in able]
    return [agent for agent, count in zip(able, spare, strict=True) if count == min(spare)]


def agent_with_capability(
    capability: Capability, agents: Sequence[Agent], *, but: str | None = None
) -> Agent | None:
    """Return the agent with the lowest id that has the capability, except the agent `but`."""
    able = (agent for agent in agents if capability in agent.capabilities and agent.id != but)
    return min(able, key=lambda agent: agent.id, default=None)


def is_planned(task: Task, agents: Sequence[Agent], thresholds: Thresholds) -> bool:
    """Return whether a planner turns the task into tasks, as a goal or as too large a task."""
    return bool(task.plan) or (
        too_large(task, thresholds) is not None
        and agent_with_capability(Capability.PLAN, agents) is not None
    )


def least_loaded(agents: Sequence[Agent], loads: Mapping[str, int]) -> Agent:
    return min(agents, key=lambda agent: (loads.get(agent.id, 0), agent.id))


def objections(task: Task, agent: Agent) -> list[str]:
    """Return why the agent cannot take the task.

    Each reason completes a sentence that starts with the agent's id.
    """
    reasons = []
    if task.verify and task.verify.agent == agent.id:
        reasons.append("is the one that verifies it")
    if set(agent.capabilities) and set(agent.capabilities) <= {Capability.PLAN, Capability.VERIFY}:
        reasons.append("only plans or verifies")
    if skills := lacking_skills(task, agent):
        reasons.append(f"lacks the skills {skills}")
    needs = task.requirements
    if needs.model and not is_model(needs.model, agent.model or ""):
        reasons.append(f"does not use the model {needs.model}")
    if needs.gpu and not agent.gpu:
        reasons.append("has no GPU")
    if needs.region not in (None, agent.region or DEFAULT_REGION):
        reasons.append(f"is not in the region {needs.region}")
    wanted, offered = _casefolded(task.task_tags), _casefolded(agent.task_tags)
    if not any(_accepts(rule, wanted, offered) for rule in agent.choose_rules):
        tags = _missing(task.task_tags, agent.task_tags)
        rules = ", ".join(agent.choose_rules)
        reasons.append(f"lacks the tags {tags}" if tags else f"takes tasks only by {rules}")
    return reasons


def is_model(wanted: str, model: str) -> bool:
    """Return whether `wanted` names `model`, with or without its provider."""
    return wanted in (model, model.partition(":")[2])


def lacking_skills(task: Task, agent: Agent) -> str:
    """Return the task's skills that the agent lacks, joined by commas."""
    return _missing(task.skills, agent.skills)


def _accepts(rule: ChooseRule, wanted: set[str], offered: set[str]) -> bool:
    match rule:
        case ChooseRule.SINGLE_TAG:
            return len(wanted) == 1 and wanted <= offered
        case ChooseRule.ANY_TAG:
            return bool(wanted & offered)
        case ChooseRule.EXACT:
            return wanted == offered
    return wanted <= offered


def no_agent_message(task: Task, agents: Sequence[Agent]) -> str:
    """Return the error message for a task for which `best_fits` finds no agent."""
    needs = [
        f"the {noun} {', '.join(names)}"
        for noun, names in (("tags", task.task_tags), ("skills", task.skills))
        if names
    ]
    wanting = f", which needs {' and '.join(needs)}" if needs else ""
    nearest = sorted(agents, key=lambda agent: len(objections(task, agent)))[:5]
    reasons = [f"'{agent.id}' {' and '.join(objections(task, agent))}" for agent in nearest]
    return (
        f"No agent can take '{task.id}'{wanting}: {'; '.join(reasons) or 'none is defined'}. "
        "Define one that fits, name one with `agent`, or give the task a `command`."
    )


def _casefolded(names: Iterable[str]) -> set[str]:
    return {name.casefold() for name in names}


def _missing(wanted: Iterable[str], offered: Iterable[str]) -> str:
    folded = _casefolded(offered)
    return ", ".join(name for name in wanted if name.casefold() not in folded)
