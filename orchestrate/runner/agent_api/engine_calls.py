"""Forwards an agent's calls to the engine, each on its own thread, so supervision never waits."""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Callable

from orchestrate.runner.link.delivery import Delivery
from orchestrate.wire.protocol import Call, LeaseLost

FIRST_PAUSE, LONGEST_PAUSE = 0.05, 5.0
GROWTH = 1.3
HUMAN_CALLS = ("ask", "action")
_ENDED = "orchestrate-agent: the attempt has ended.\n"

Answer = Callable[[int, str], None]
"""Ends a call with an exit code and text. A handler may call it later, from any thread."""


class EngineCalls:
    def __init__(self, delivery: Delivery, on_lease_lost: Callable[[], None]) -> None:
        self.store_pack: Callable[[str], str] | None = None
        """In a checkout: stores the pack that comes with `spawn`, and returns its work record."""
        self._delivery = delivery
        self._on_lease_lost = on_lease_lost
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()
        self._human_calls = 0
        self._waited = self._since = 0.0

    def human_wait_seconds(self) -> float:
        """Return the time spent waiting for a person, which does not count towards the timeout."""
        with self._lock:
            return self._waited + (time.monotonic() - self._since if self._human_calls else 0)

    def _count_human_calls(self, change: int) -> None:
        with self._lock:
            now = time.monotonic()
            self._waited += now - self._since if self._human_calls else 0
            self._since, self._human_calls = now, self._human_calls + change

    def submit(self, name: str, arguments: dict[str, list[str]], answer: Answer) -> None:
        """Send a call in the background, and poll until there is a reply to give to `answer`."""
        if self._delivery.stopped:  # a command that tidies up must not hang on its call
            answer(1, _ENDED)
            return
        call: Call = {"id": secrets.token_hex(12), "name": name, "arguments": arguments}
        thread = threading.Thread(
            target=self._run_call, args=[call, answer], name="runner-call", daemon=True
        )
        thread.start()
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]

    def close(self) -> None:
        """Stop polling, but wait for requests in flight, since one may report spending."""
        self._closing.set()
        for thread in self._threads:
            thread.join()

    def _run_call(self, call: Call, answer: Answer) -> None:
        is_human = int(call["name"] in HUMAN_CALLS)
        self._count_human_calls(is_human)
        try:
            if (packs := call["arguments"].pop("pack", None)) and self.store_pack:
                call["arguments"]["work"] = [self.store_pack(packs[0])]
            answer(*self._poll(call))
        except LeaseLost:
            self._on_lease_lost()
        except Exception as error:
            answer(1, f"orchestrate-agent {call['name']}: {str(error) or type(error).__name__}\n")
        finally:
            self._count_human_calls(-is_human)

    def _poll(self, call: Call) -> tuple[int, str]:
        pause = FIRST_PAUSE
        while (reply := self._delivery.call(call))["pending"]:
            if self._closing.wait(pause):
                return 1, _ENDED
            pause = min(pause * GROWTH, LONGEST_PAUSE)
        text = self._delivery.text(reply["text"])
        return reply["exit_code"], text and f"{text}\n"
