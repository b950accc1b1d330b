import html
import json
import shlex
from urllib.parse import quote_plus

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrate.wire.masking import MaskedStream, Masker

VALUE = 'pä"ss/<w>\\rd'


@pytest.mark.parametrize(
    "spelling",
    [
        VALUE,
        json.dumps(VALUE)[1:-1],
        json.dumps(VALUE, ensure_ascii=False)[1:-1].replace("/", "\\/"),
        json.dumps(json.dumps(VALUE)[1:-1])[1:-1],
        "p%C3%A4%22ss%2F%3Cw%3E%5Crd",
    ],
)
def test_each_spelling_is_masked(spelling):
    assert Masker([VALUE]).text(f"a {spelling} b") == "a *** b"


def test_values_that_overlap_leave_nothing_and_very_short_ones_are_left():
    assert Masker(["abcd", "cdef", "x"]).text("x abcdef x") == "x *** x"


def test_a_line_of_a_key_file_is_masked_alone():
    assert Masker(["BEGIN\n0123456789abcdefgh\nEND\n"]).text("> 0123456789abcdefgh") == "> ***"


def test_json_stays_json_whatever_its_escapes():
    masked = Masker(["token", "12345"]).document('{"a": "\\u0074oken", "pin": 12345, "n": 1}')
    assert json.loads(masked) == {"a": "***", "pin": "***", "n": 1}
    assert Masker(["token"]).document('{"v":  3.10}') == '{"v":  3.10}'


@given(st.lists(st.text("ab", min_size=4, max_size=6)), st.lists(st.text("ab ", max_size=7)))
def test_a_stream_is_masked_as_a_whole_however_it_is_cut(values, chunks):
    masker, passed = Masker(values), []
    stream = MaskedStream(masker, passed.append)
    for chunk in chunks:
        stream.write(chunk)
    stream.close()
    assert "".join(passed) == masker.text("".join(chunks))


def test_only_what_could_begin_a_value_is_held_back():
    passed = []
    MaskedStream(Masker(["secret"]), passed.append).write("a line\nand a sec")
    assert passed == ["a line\nand a "]


@pytest.mark.parametrize(
    ("document", "value", "masked"),
    [
        ({"password": "abcd"}, "abcd", True),
        ({"password": "abc"}, "abc", False),
        ({"cardPin": 4821}, "4821", True),
        ({"tokens": {"shop": ["abcd"]}}, "abcd", True),
        ({"passwords": {"database": "abcd"}}, "abcd", True),
        ({"a": [{"b": {"c": "swordfish"}}]}, "swordfish", True),
        ({"a": json.dumps({"b": json.dumps({"pw": "abcd"})})}, "abcd", True),
        (["made-up-value"], "made-up-value", True),
        ("made-up-value", "made-up-value", True),
        ({"a": "hunter2"}, "hunter2", True),
        ({"account": 123456789012}, "123456789012", True),
        ({"host": "db.made-up.example.com"}, "db.made-up.example.com", True),
        ({"pem": "BEGIN\n0123456789abcdefgh\nEND"}, "0123456789abcdefgh", True),
        ({"type": "service_account"}, "service_account", False),
        ({"token_type": "Bearer"}, "Bearer", False),
        ({"auth": {"user": "postgres", "on": "true"}}, "postgres true", False),
        ({"auth": {"a": 1}, "team": "user"}, "user", False),
        ({"port": 5432, "tls": True, "retries": 1, "note": None}, "5432 true 1 null", False),
        ({"password": "made-up-value"}, "password", False),
    ],
)
def test_a_value_in_a_json_secret_is_masked_unless_it_is_an_everyday_one(document, value, masked):
    assert Masker([json.dumps(document)]).text(f"<{value}>") == f"<{'***' if masked else value}>"


ACCOUNT = {"user": "robot", "login": {"password": "made-up \"ä'/<+=\\ value"}}


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: json.dumps(json.loads(text), separators=(",", ":"), sort_keys=True),
        lambda text: json.dumps(json.loads(text), indent=8, ensure_ascii=False),
        lambda text: text.replace("=", "\\u003d").replace("'", "\\u0027").replace("<", "\\u003c"),
        lambda text: json.loads(text)["login"]["password"],
        lambda text: str(json.loads(text)),
        lambda text: json.dumps(json.dumps(text)),
        lambda text: text.replace('"', '""'),
        repr,
        shlex.quote,
        html.escape,
        quote_plus,
    ],
)
def test_a_json_secret_is_masked_however_it_is_rewritten(rewrite):
    masked = Masker([json.dumps(ACCOUNT, indent=2)]).text(rewrite(json.dumps(ACCOUNT)))
    assert "***" in masked
    assert "made" not in masked
    assert "value" not in masked


@pytest.mark.parametrize(
    "secret",
    ['{"a": "VALUE",}', '{"a": 1}\n{"a": "VALUE"}', "[" * 5000 + '"VALUE"'],
    ids=["trailing comma", "lines", "unclosed"],
)
def test_json_that_a_parser_would_refuse_is_read_as_far_as_it_goes(secret):
    secret = secret.replace("VALUE", "m\\u0061de-up-value")
    assert Masker([secret]).text("made-up-value m\\u0061de-up-value") == "*** ***"


@given(st.lists(st.integers(4, 40), max_size=4), st.lists(st.integers(0, 45)), st.integers(1, 30))
def test_long_values_that_begin_alike_are_each_found_in_a_stream(lengths, printed, size):
    values = ["x" * (length - 1) + "!" for length in lengths]
    text, passed = " ".join("x" * length + "!" for length in printed), []
    stream = MaskedStream(Masker(values), passed.append)
    for at in range(0, len(text), size):
        stream.write(text[at : at + size])
    stream.close()
    for value in sorted(values, key=len, reverse=True):
        text = text.replace(value, "***")
    assert "".join(passed) == text


@pytest.mark.parametrize(
    ("printed", "masked"),
    [
        (ascii({"pw": VALUE}), "{'pw': '***'}"),
        (repr(VALUE.encode()), "b'***'"),
        (repr(json.dumps([VALUE], ensure_ascii=False).encode()), """b'["***"]'"""),
        (r'["p\u00e4\"ss/<w>\rd"]', '["***"]'),  # dash's `echo` of JSON
        ('pä"ss/<w>\rd', "***"),  # and of the value itself
    ],
)
def test_a_value_in_json_is_masked_as_python_s_bytes_and_after_echo(printed, masked):
    assert Masker([json.dumps({"password": VALUE})]).text(printed) == masked
