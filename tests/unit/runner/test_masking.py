import json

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
