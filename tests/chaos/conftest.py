import logging

import pytest


@pytest.fixture
def unhurried(monkeypatch, caplog):
    """For storms, whose clock is virtual."""
    caplog.set_level(logging.ERROR)
    monkeypatch.setattr("orchestrate.store.conflicts.time.sleep", lambda _: None)
