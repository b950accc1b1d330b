import pytest
from pydantic import ValidationError

from orchestrate.model.definitions import Container
from orchestrate.runner.network.proxy import Denied, Request
from orchestrate.wire.allowlist import AllowList

PUBLIC = "93.184.216.34"
UNLISTED, PRIVATE = "not on the allow-list", "not a public address"


@pytest.mark.parametrize(
    ("entries", "host", "port", "address", "refused"),
    [
        ("example.com", "example.com", 22, PUBLIC, None),
        ("Example.COM.:443", "example.com", 443, PUBLIC, None),
        ("example.com:443", "example.com", 80, None, UNLISTED),
        ("example.com", "a.example.com", 443, None, UNLISTED),
        ("example.com", PUBLIC, 443, None, UNLISTED),
        ("*.example.com", "a.b.example.com", 443, PUBLIC, None),
        ("*.example.com", "example.com", 443, None, UNLISTED),
        ("*.example.com", "badexample.com", 443, None, UNLISTED),
        ("*.example.com", "a b.example.com", 443, None, UNLISTED),
        ("example.com", "example.com", 80, "10.0.0.5", PRIVATE),
        ("example.com", "example.com", 80, "127.0.0.1", PRIVATE),
        ("example.com", "example.com", 80, "169.254.1.1", PRIVATE),
        ("example.com", "example.com", 80, "0.0.0.0", PRIVATE),
        ("example.com", "example.com", 80, "::ffff:10.0.0.5", PRIVATE),
        ("example.com", "example.com", 80, "fd00::1", PRIVATE),
        ("example.com 10.0.0.0/8", "example.com", 80, "10.0.0.5", None),
        ("example.com 10.0.0.5:443", "example.com", 80, "10.0.0.5", PRIVATE),
        ("example.com localhost", "example.com", 80, "127.0.0.1", None),
        ("example.com localhost", "example.com", 80, "10.0.0.5", PRIVATE),
        ("10.0.0.0/8:5432", "10.1.2.3", 5432, "10.1.2.3", None),
        ("10.0.0.0/8", "database.internal", 5432, None, UNLISTED),
        ("0.0.0.0/0", PUBLIC, 80, PUBLIC, None),
        ("0.0.0.0/0", "10.0.0.5", 80, None, UNLISTED),
        ("[fd00::/8]:80", "fd00::1", 80, "fd00::1", None),
        ("::1", "::1", 80, "::1", None),
        ("localhost:11434", "127.0.0.1", 11434, "127.0.0.1", None),
        ("127.0.0.1:11434", "localhost", 11434, "127.0.0.1", None),
        ("127.0.0.1:11434", "localhost", 11434, "::1", UNLISTED),
        ("localhost:11434", "localhost", 22, None, UNLISTED),
        ("localhost", "2130706433", 80, None, UNLISTED),
    ],
)
def test_the_decision(entries, host, port, address, refused):
    refusal = AllowList(entries.split()).refusal(host, port, address)
    assert refused in refusal if refused else refusal is None


@pytest.mark.parametrize(
    "entry", ["", "*", "https://a.com", "a.com/path", "a.*.com", "a.com:0", "1.2.3", "10.0.0.0/33"]
)
def test_a_bad_entry_is_refused(entry):
    with pytest.raises(ValidationError, match="write a"):
        Container(id="c", network_policy={"allow": [entry]})


def test_an_empty_list_is_no_network():
    assert Container(id="c", network_policy={"allow": []}).network_policy == "none"


def test_a_plain_request_goes_on_to_the_host_that_was_judged():
    request = Request.parse(
        b"POST http://me@A.com?q=1 HTTP/1.1\r\nHost: b.com\r\n"
        b"Proxy-Authorization: Bearer x\r\nAccept: */*\r\n\r\n"
    )
    onward = b"POST /?q=1 HTTP/1.1\r\nHost: A.com\r\nConnection: close\r\nAccept: */*\r\n\r\n"
    assert request == Request("a.com", 80, "Bearer x", onward)


@pytest.mark.parametrize(
    "line", ["", "GET / HTTP/1.1", "CONNECT a.com HTTP/1.1", "GET http://[ HTTP/1.1", "\xff \0 x"]
)
def test_anything_else_is_400(line):
    with pytest.raises(Denied) as denial:
        Request.parse(f"{line}\r\n\r\n".encode("latin-1"))
    assert denial.value.status == 400
