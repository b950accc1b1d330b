"""An HTTP API decodes `rawPath`, and the local server does not. An id means the same in both."""

from unittest.mock import Mock

import pytest

from orchestrate.api.routes import schedules


@pytest.mark.parametrize("written", ["café", "caf%C3%A9"])
@pytest.mark.parametrize(
    "route", [schedules.get_schedule_history, schedules.pause_schedule, schedules.resume_schedule]
)
def test_a_schedules_id_may_arrive_decoded_or_not(monkeypatch, route, written):
    engine = Mock()
    monkeypatch.setattr(schedules, "schedules", engine)
    route(Mock(), written)
    [call] = engine.method_calls
    assert call.args[2] == "café"
