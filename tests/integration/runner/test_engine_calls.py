import threading

import pytest

from orchestrate.wire.protocol import LeaseLost, Unreachable
from tests.integration.runner.rig import MemoryLink

PENDING = {"pending": True, "exit_code": 0, "text": {"text": ""}}


def answered(text, exit_code=0):
    part = text if isinstance(text, dict) else {"text": text}
    return {"pending": False, "exit_code": exit_code, "text": part}


class Answering(MemoryLink):
    """Gives its replies in order, and the last for ever."""

    def __init__(self, command, *replies, **fields):
        super().__init__(command, **fields)
        self.replies, self.asked = list(replies), []

    def call(self, call):
        self.asked.append(call)
        self._record("call")
        reply = self.replies.pop(0) if self.replies[1:] else self.replies[0]
        if isinstance(reply, Exception):
            raise reply
        return reply


def test_a_call_is_asked_again_under_one_id_until_it_is_answered(plain):
    command = "orchestrate-agent spawn --prompt '- a' --tag A --tag=B"
    link = plain.launch(Answering(command, Unreachable(), PENDING, answered("child"))).finished()
    assert link.output == "child\n"
    assert link.asked == [link.asked[0]] * 3
    assert link.asked[0]["arguments"] == {"prompt": ["- a"], "tag": ["A", "B"]}


def test_an_answer_may_be_larger_than_any_buffer(plain):
    blobs = {"result": b"x" * 5_000_000}
    link = Answering("orchestrate-agent wait a | wc -c", answered({"blob": "result"}), blobs=blobs)
    assert int(plain.launch(link).finished().output) == 5_000_001


def test_a_refusal_goes_to_standard_error(plain):
    link = plain.launch(Answering("orchestrate-agent wait a", answered("Locked", 1))).finished()
    assert (link.ending, link.log) == (("exited", 1), "Locked\n")


def test_a_pending_call_does_not_hold_up_the_timeout(plain):
    link = plain.launch(Answering("orchestrate-agent wait a", PENDING, timeout=0.5)).finished()
    assert link.ending[0] == "timeout"


def test_a_call_that_finds_the_lease_lost_ends_the_attempt(plain):
    link = plain.launch(Answering("orchestrate-agent wait a", LeaseLost()))
    link.wait_for(lambda: link.asked)
    for worker in threading.enumerate():
        if worker.name == "runner":
            worker.join()
    assert link.outcome is None


def test_message_retry_sets_the_tries_of_a_delivery(plain):
    link = Answering("orchestrate-agent wait a", Unreachable("Down."), pauses=[0, 0])
    assert plain.launch(link).finished().ending == ("exited", 1)
    assert (len(link.asked), link.log) == (3, "orchestrate-agent wait: Down.\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("spawn --tag A", "--prompt is missing"), ("wait", "ID is missing"), ("wait a b", "'b' is")],
)
def test_bad_use(plain, arguments, message):
    link = plain.run(f"orchestrate-agent {arguments}")
    assert (link.ending[1], message in link.log) == (2, True)


def test_only_the_command_can_ask_to_continue(plain):
    assert plain.run("orchestrate-agent continue").outcome["continued"]
    assert "continued" not in plain.run("true", after_run="orchestrate-agent continue").outcome
