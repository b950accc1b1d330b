"""Start the step that verifies another's result."""

from typing import Any

from orchestrate.engine.assignment.prompts import task_brief
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import seal
from orchestrate.engine.steps.child_steps import add_child
from orchestrate.model.choices import Capability
from orchestrate.model.definitions import Retry, Task
from orchestrate.model.records import Step
from orchestrate.rules.assignment.commands import OUTPUT_TO_LOG, arguments_of
from orchestrate.rules.assignment.matching import agent_with_capability
from orchestrate.rules.attempts import verdicts
from orchestrate.rules.text.placeholders import as_text
from orchestrate.store.change import Change
from orchestrate.store.ids import step_id_for


def start_verifier(run: RunContext, change: Change[Step]) -> None:
    """Create the child step that checks this step's result, with a command or an agent."""
    step, verified = change.record, run.task(change.record)
    check, result = verified.verify, as_text(run.data(change.record.result))
    assert check
    fields: dict[str, Any] = {"container": check.container}
    if check.command:
        fields["command"] = (*OUTPUT_TO_LOG, *arguments_of(check.command))
        fields["container"] = check.container or verified.container or run.agent(step).container
        brief = result
    else:
        agents = run.layout_of(step.plan).workflow.agents
        other = agent_with_capability(Capability.VERIFY, agents, but=step.agent)
        fields["agent"] = check.agent or (other.id if other else "shell")
        brief = verdicts.verifier_prompt(check, task_brief(run, step), result)
    task = Task(
        id=f"{step.task[:110]}.verify",
        retry=Retry(attempts=2, delay=verified.retry.delay),
        timeout=verified.timeout,
        stop_grace=verified.stop_grace,
        priority=verified.priority,
        **fields,
    )
    child_id = step_id_for(f"{step.id}/{step.epoch}", "verify", 0)
    add_child(run, change, child_id, task, seal(run, brief), "verifier")
