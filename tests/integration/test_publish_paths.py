"""Which paths `allow_paths` and `deny_paths` let through, as git matches them."""

import pytest

from orchestrate.runner.git.program import Git, GitRefusal
from orchestrate.runner.git.publish_checks import check_paths

PATHS = ["#a", "a", "a.py", "docs/src/a", "src/a", "src/gen/a.py"]


@pytest.mark.parametrize(
    ("allow", "deny", "passing"),
    [
        (["src/**"], [], "src/a src/gen/a.py"),
        (["src/"], [], "src/a src/gen/a.py"),
        (["./src"], [], "src/a src/gen/a.py"),
        (["SRC"], [], ""),
        (["a", "#a"], [], "#a a"),
        (["*.py"], [], "a.py src/gen/a.py"),
        (["src/**", "!src/gen/**"], [], "src/a"),
        (["src/", "!src/gen/", "src/gen/a.py"], [], "src/a src/gen/a.py"),
        (["."], ["A"], "#a a.py src/gen/a.py"),
        (None, ["./a", "#a"], "a.py docs/src/a src/a src/gen/a.py"),
        (None, ["src/", "!src/gen/"], "#a a a.py src/gen/a.py"),
    ],
)
def test_which_paths_pass(tmp_path, allow, deny, passing):
    git = Git.new_bare(tmp_path)

    def passes(path):
        try:
            check_paths(git, {"allow_paths": allow, "deny_paths": deny}, [path])
        except GitRefusal:
            return False
        return True

    assert list(filter(passes, PATHS)) == passing.split()
