import threading

import pytest

from orchestrate.runner.link import delivery
from orchestrate.runner.link.delivery import Delivery
from orchestrate.runner.link.http_link import HttpLink
from orchestrate.runner.process.confinement import RunnerError
from orchestrate.wire.protocol import INLINE_BYTES, LeaseLost, Unreachable
from tests.integration.runner.rig import MemoryLink

OUTAGE = [429, 500, 503, 408, "hang up"] * 2
LARGE = "x" * (INLINE_BYTES + 1)


@pytest.fixture
def deliver(api, monkeypatch):
    monkeypatch.setattr(delivery, "PAUSES", (0,))
    monkeypatch.setattr(delivery, "FIRST_PAUSE", 0)
    api.link = MemoryLink("true", blobs={"blob": b"content"})
    return Delivery(HttpLink(api.url + "/", api.token), threading.Event())


def test_every_call_outlasts_an_outage(api, deliver):
    api.troubles.update({route: [*OUTAGE] for route in ("report", "finish", "blobs", "store")})
    api.troubles["begin"] = [*OUTAGE, "cut short"]
    assert deliver.begin() == api.link.assignment
    deliver.report({"sequence": 1})
    assert api.link.text(deliver.part(LARGE)) == LARGE
    deliver.finish({"ending": "exited"})
    assert (api.link.reports, api.link.outcome) == ([{"sequence": 1}], {"ending": "exited"})


def test_a_broken_download_is_made_again(api, deliver):
    api.troubles["store"] = [*OUTAGE, "cut short"]
    with deliver.open("blob") as blob:
        assert blob.read() == b"content"


def test_patience_has_an_end(api, deliver, monkeypatch):
    monkeypatch.setattr(delivery, "OUTAGE_SECONDS", 0)
    api.troubles["begin"] = [503]
    with pytest.raises(Unreachable, match=r"the API was 503 \(no luck\)"):
        deliver.begin()


@pytest.mark.parametrize("status", [301, 302, 307, 400, 403, 404, 413])
def test_other_answers_are_neither_followed_nor_repeated_for_long(api, deliver, status):
    api.troubles["report"] = [status] * 10
    with pytest.raises(RunnerError, match=str(status)):
        deliver.report({"sequence": 1})
    assert [route for route, _ in api.requests] == ["report"] * 2


def test_only_the_api_can_end_the_lease(api, deliver):
    api.troubles["store"] = [401]
    assert "blob" in deliver.part(LARGE)
    api.token = "another"
    with pytest.raises(LeaseLost):
        deliver.begin()
