"""The results that a run's context files showed last, so that a chain reads each only once."""

import threading

from orchestrate.model.records import Value
from orchestrate.rules.flow.scope_flow import RECENT

_KEPT = 4 * RECENT


class RecentResults:
    """By a step's id and the round of its ledger."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._results: dict[tuple[str, int], Value] = {}

    def get(self, name: tuple[str, int]) -> Value | None:
        return self._results.get(name)

    def put(self, name: tuple[str, int], result: Value) -> None:
        with self._lock:
            self._results[name] = result
            if len(self._results) > _KEPT:
                del self._results[next(iter(self._results))]
