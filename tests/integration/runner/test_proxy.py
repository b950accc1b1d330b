import http.client
import socket
from contextlib import closing

import pytest

from orchestrate.runner.network import proxy
from orchestrate.runner.scripts.relay import read_head
from orchestrate.wire.allowlist import AllowList
from tests.integration.runner.site import Site


@pytest.fixture
def entries():
    return ["127.0.0.1"]


@pytest.fixture
def served(entries):
    listener = socket.create_server(("127.0.0.1", 0))
    address = listener.getsockname()

    def dial(to):
        return proxy.connect(AllowList(entries), to.host, to.port)

    with closing(proxy.Proxy(listener, dial, lambda _: None)):
        yield address


def post(served, url, body=b""):
    with closing(http.client.HTTPConnection(*served)) as connection:
        connection.request("POST", url, body)
        with connection.getresponse() as reply:
            return reply.status, reply.read()


def test_a_large_body_goes_both_ways(served):
    body = bytes(range(256)) * 10_000
    with Site() as site:
        assert post(served, site.url, body) == (200, body)


def test_a_refusal_outlasts_a_large_body(served):
    assert post(served, "http://unlisted.test/", b"x" * 3_000_000)[0] == 403


def test_bytes_pass_as_they_come_and_each_side_ends_by_itself(served):
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(served) as near:
        near.sendall(b"CONNECT 127.0.0.1:%d HTTP/1.1\r\n\r\nearly" % server.getsockname()[1])
        near.shutdown(socket.SHUT_WR)
        with server.accept()[0] as far:
            assert (far.recv(9), far.recv(9)) == (b"early", b"")
            assert read_head(near).startswith(b"HTTP/1.1 200")
            for event in (b"one", b"two"):
                far.sendall(event)
                assert near.recv(9) == event


def test_a_listed_server_that_is_down_is_502(served):
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        status, said = post(served, f"http://127.0.0.1:{unserved.getsockname()[1]}/")
    assert (status, b"does not answer" in said) == (502, True)


@pytest.mark.parametrize("entries", [["listed.test"]])
def test_a_name_is_judged_by_its_address_and_others_are_not_looked_up(served, monkeypatch):
    asked = []
    monkeypatch.setattr(proxy, "_resolve", lambda host, _: asked.append(host) or ["127.0.0.1"])
    with Site() as site:
        status, said = post(served, f"http://listed.test:{site.port}/")
        assert post(served, f"http://other.test:{site.port}/")[0] == 403
    assert (status, site.requests, asked) == (403, [], ["listed.test"])
    assert b"resolves to 127.0.0.1" in said
