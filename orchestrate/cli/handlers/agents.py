"""`orchestrate agent terminate` and `reinstate`."""

from collections.abc import Callable

from orchestrate.cli.backends.protocol import Backend, open_backend
from orchestrate.cli.terminal.output import counted, print_json, say
from orchestrate.model.agent_tasks import AgentHealth


def steer_agent(act: Callable[[Backend], AgentHealth], *, as_json: bool) -> None:
    """Apply `act` to an agent, and print the agent's new status."""
    with open_backend() as backend:
        agent = act(backend)
    if as_json:
        print_json(agent.model_dump(mode="json"))
        return
    under_way = counted(len(agent.current_tasks), "step")
    say(f"The agent '{agent.agent_id}' is {agent.status.lower()}, with {under_way} under way.")
    if not agent.coordinator_enabled:
        say(f"Undo this with: orchestrate agent reinstate --id {agent.agent_id}")
