"""The names that a workflow gives to git."""

import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrate.errors import Refused
from orchestrate.model.definitions import Repository
from orchestrate.rules.text.git_names import (
    as_branch_name,
    filled_in,
    is_branch_name,
    is_path,
    why_no_url,
)

URLS = {
    "https://example.test/a/b.git": None,
    "https://example.test:8443/a": None,
    "http://localhost:3000/a": None,
    "http://127.0.0.2/a": None,
    "http://[::1]/a": None,
    "http://example.test/a": "use https",
    "http://localhost.example.test/a": "use https",
    "https://user:word@example.test/a": "repository.auth",
    "https://example.test/a?b": "https URL",
    "https://example.test\\@other.test/a": "https URL",
    "https://example.test:port/a": "https URL",
    "https://example.test/a b": "https URL",
    "https:///a": "https URL",
    "git@example.test:a/b.git": "https URL",
    "ssh://example.test/a": "https URL",
    "file:///a": "https URL",
}


@pytest.mark.parametrize(("url", "remedy"), URLS.items())
def test_which_urls_may_be_used(url, remedy):
    assert not is_path(url)
    assert remedy in why_no_url(url) if remedy else why_no_url(url) is None


@pytest.mark.parametrize(
    ("url", "value", "refusal"),
    [
        ("{{ input.x }}", "/etc", "never gives a path"),
        ("./{{ input.x }}", "a", "never gives a path"),
        ("{{ input.x }}", "ext::sh", "https URL"),
        ("https://example.test{{ input.x }}", ".other.test/a", "written out"),
        ("https://example.test{{ input.x }}", "@other.test/a", "user and password"),
        ("https://example.test/{{ input.y }}", "a", "repository.url"),
    ],
)
def test_what_a_placeholder_may_not_give(url, value, refusal):
    with pytest.raises(Refused, match=refusal):
        filled_in(Repository(url=url, auth="TOKEN"), {"x": value})


def test_a_url_and_a_ref_are_filled_in():
    written = Repository(url="https://example.test/{{ input.x }}", ref="v{{ input.n }}", auth="T")
    filled = filled_in(written, {"x": "a/b", "n": 2})
    assert (filled.url, filled.ref) == ("https://example.test/a/b", "v2")
    with pytest.raises(Refused, match="Name a branch"):
        filled_in(Repository(url="/a", ref="{{ input.x }}"), {"x": "--upload-pack=x"})


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"ab./-@{ ~é", ".lock"]), max_size=5).map("".join))
def test_git_accepts_each_name_that_we_do(name):
    if is_branch_name(name):
        subprocess.run(["git", "check-ref-format", f"refs/heads/{name}"], check=True)


@settings(max_examples=100, derandomize=True)
@given(st.lists(st.sampled_from([*"a.-_", ".lock"]), max_size=5).map("".join), st.integers(0, 9))
def test_any_id_becomes_a_branch(rest, index):
    assert is_branch_name(as_branch_name(f"a{rest}", index))
