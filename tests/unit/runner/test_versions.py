import pytest

from orchestrate.wire.versions import accepts, version_in


@pytest.mark.parametrize(
    ("wanted", "printed", "accepted"),
    [
        ("3.11", "Python 3.11.7", True),
        ("3.11", "Python 3.110", False),
        ("3.11.7", "Python 3.11", False),
        ("3.11", "pip 23.0.1 from /usr/lib (python 3.11)", False),
        ("20", "v20.1.0", True),
        ("v1.6", "jq-1.6", True),
        ("1.21", "go version go1.21.3 linux/amd64", True),
        ("590", "less 590 (GNU regular expressions)", True),
        ("nightly", "nightly", True),
        ("1", "", False),
    ],
)
def test_versions(wanted, printed, accepted):
    assert accepts(wanted, version_in(printed)) == accepted
