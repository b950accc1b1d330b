from datetime import UTC, datetime, timedelta

import pytest

from orchestrate.errors import InvalidWorkflow, Refused
from orchestrate.formats.load import load_json
from orchestrate.rules.webhooks.addresses import allowed_by
from orchestrate.rules.webhooks.deliveries import DeliveryFailure, next_try_at
from orchestrate.rules.webhooks.patterns import matcher
from orchestrate.wire.allowlist import may_reach


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.0.0.1", "172.16.0.1", "192.168.1.1", "100.64.0.1"),
        *("169.254.0.1", "224.0.0.1", "255.255.255.255", "192.0.0.192"),
        *("::", "::1", "fe80::1%eth0", "fd00::1", "fec0::1", "ff02::1", "::127.0.0.1"),
        *("::ffff:127.0.0.1", "64:ff9b::10.0.0.1", "2002:7f00:1::"),
    ],
)
def test_an_address_that_is_not_public_needs_allowing(address):
    assert not may_reach(address, allowed_by(""))
    assert may_reach(address, allowed_by("true"))


def test_public_addresses_and_named_blocks():
    assert all(may_reach(at, ()) for at in ("93.184.215.14", "2606:2800::1", "::ffff:93.184.0.1"))
    blocks = allowed_by("10.1.0.0/16, 127.0.0.1")
    reached = [may_reach(at, blocks) for at in ("10.1.2.3", "::ffff:127.0.0.1", "10.2.0.1", "::1")]
    assert reached == [True, True, False, False]
    with pytest.raises(Refused, match="Write true, false, or blocks"):
        allowed_by("intranet")


EVENT = {
    "source": "shop",
    "detail": {"total": 12, "gift": True, "note": None, "ip": "10.0.0.7", "tags": ["a", "Big"]}
    | {"lines": [{"sku": "tea.png"}, {"sku": "cup"}]},
}


@pytest.mark.parametrize(
    ("detail", "matches"),
    [
        ({"total": [11, 12.0]}, True),
        ({"total": ["12"]}, False),
        ({"gift": [1]}, False),
        ({"note": [None]}, True),
        ({"absent": [None]}, False),
        ({"total": [12], "gift": [False]}, False),
        ({"$or": [{"total": [1]}, {"gift": [True]}]}, True),
        ({"tags": [{"equals-ignore-case": "big"}]}, True),
        ({"tags": [{"prefix": {"equals-ignore-case": "BI"}}]}, True),
        ({"lines": {"sku": [{"suffix": ".png"}]}}, True),
        ({"lines": {"sku": [{"wildcard": "t*a*.png"}]}}, True),
        ({"lines": {"sku": [{"wildcard": "cu*up"}]}}, False),
        ({"total": [{"numeric": [">", 0, "<=", 12]}]}, True),
        ({"total": [{"numeric": ["<", 12]}]}, False),
        ({"ip": [{"cidr": "10.0.0.0/24"}]}, True),
        ({"ip": [{"anything-but": {"prefix": "10."}}]}, False),
        ({"total": [{"anything-but": [1, 2]}]}, True),
        ({"absent": [{"anything-but": "x"}]}, False),
        ({"absent": {"deeper": [{"exists": False}]}}, True),
        ({"note": [{"exists": True}]}, True),
    ],
)
def test_patterns(detail, matches):
    assert matcher({"source": ["shop"], "detail": detail})(EVENT) is matches


def test_a_delivery_is_tried_for_over_a_day_with_growing_pauses():
    now = datetime(2030, 1, 1, tzinfo=UTC)
    *pauses, last = (next_try_at(DeliveryFailure("x"), tries, now, 0.5) for tries in range(1, 10))
    assert last is None
    assert pauses == sorted(pauses)
    assert sum((at - now for at in pauses), timedelta()) > timedelta(days=1)
    assert next_try_at(DeliveryFailure("x", final=True), 1, now, 0.5) is None


def read(**fields):
    document = {"tasks": [{"id": "work", "command": "x"}], "webhooks": [{"id": "w", **fields}]}
    return load_json(document).workflow.webhooks[0]


def test_the_type_is_inferred():
    assert read(target="work", secret="KEY").type == "generic"
    assert read(target="work", event={"detail": {"n": [1]}}).event == {"detail": {"n": [1]}}
    assert read(target="work", event="Paid").type == "event"
    assert "run_failed" in read(url="https://example.com/a?b", secret="KEY").events


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"target": "work"}, "has no 'secret'"),
        ({"target": "wrok", "event": "Paid"}, "Did you mean 'work'"),
        ({"target": "work", "event": "Paid", "secret": "K"}, "no use for 'secret'"),
        ({"target": "work", "event": {"source": "shop"}}, "as a list"),
        ({"target": "work", "event": {"n": [{"numeric": [">"]}]}}, "write numeric as"),
        ({"target": "work", "event": {"n": [{"starts": "a"}]}}, "one of prefix"),
        ({"url": "file:///a", "secret": "K"}, "http or https"),
        ({"url": "https://a:b@example.com", "secret": "K"}, "user and password"),
        ({"url": "https://example.com", "secret": "K", "events": "run.failed"}, "run_failed"),
    ],
)
def test_a_faulty_webhook_is_refused(fields, cause):
    with pytest.raises(InvalidWorkflow, match=cause):
        read(**fields)
