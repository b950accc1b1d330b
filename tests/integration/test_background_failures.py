"""One failure in background work is logged with its traceback, and stops nothing else."""

import queue

import pytest

from orchestrate.engine.core.failures import do_all
from orchestrate.local.peers import Peers


def test_every_duty_is_done_and_no_error_is_lost(caplog):
    done = []
    with pytest.raises(ZeroDivisionError):
        do_all([lambda: 1 / 0, lambda: {}["second"], lambda: done.append("third")])
    assert done == ["third"]
    assert "Traceback" in caplog.text
    assert "KeyError: 'second'" in caplog.text


def test_a_process_hears_its_peers_after_a_message_that_it_failed_on(tmp_path, caplog):
    heard = queue.SimpleQueue()
    with Peers(tmp_path).listening(lambda message: heard.put(1 / message[0])):
        for number in (0, 1):
            Peers(tmp_path).broadcast([number])
        assert heard.get() == 1
    assert "Traceback" in caplog.text
