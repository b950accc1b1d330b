"""The executions and containers ports across the processes that share a data folder.

A call for a run that another process owns is forwarded, so any command can control any run.
"""

from collections.abc import Callable, Mapping
from typing import Any

from orchestrate.local.asl import Interpreter
from orchestrate.local.containers import LocalContainers
from orchestrate.local.peers import Peers
from orchestrate.model.definitions import Container
from orchestrate.ports import Lease, Machine


class SharedExecutions:
    def __init__(
        self,
        own: Interpreter,
        peers: Peers,
        start_here: Callable[[Machine, str, Mapping[str, Any]], bool],
    ) -> None:
        """`start_here` returns False if another process has the execution's run."""
        self._own = own
        self._peers = peers
        self._start_here = start_here

    def start(self, machine: Machine, name: str, payload: Mapping[str, Any]) -> None:
        if not self._start_here(machine, name, payload):
            self._peers.broadcast(["start", machine, name, payload])

    def wake(self, token: str, payload: Mapping[str, Any]) -> None:
        if self._own.issued(token):
            self._own.wake(token, payload)
        else:
            self._peers.broadcast(["wake", token, payload])


class SharedContainers:
    def __init__(self, own: LocalContainers, peers: Peers) -> None:
        self._own = own
        self._peers = peers

    def launch(self, lease: Lease, container: Container) -> str:
        return self._own.launch(lease, container)

    def stop(self, container_id: str) -> bool:
        running_here = self._own.stop(container_id)
        return self._peers.broadcast(["stop", container_id]) or running_here

    def running(self) -> Mapping[str, Lease]:
        return self._own.running()
