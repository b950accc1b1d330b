"""Whatever a release offered is still offered, and asks for no more than it did."""

from pathlib import Path

import pytest

from tests.compatibility.surface import losses, surface

RELEASES = sorted((Path(__file__).parent / "surfaces").glob("*.txt"))
RELEASED = ["run", "run > --input", "run > file", "run > file > required", "why", "why > maximum=9"]


def test_nothing_that_a_release_offered_is_lost(tmp_path):
    current = surface(tmp_path)
    lost = {path.stem: losses(path.read_text().splitlines(), current) for path in RELEASES}
    assert "bd4cd2d" in lost
    assert lost == {release: [] for release in lost}


@pytest.mark.parametrize(
    ("removed", "added", "expected"),
    [
        ([], [], []),
        ([], ["run > --repo"], []),
        ([], ["tell", "tell > text", "tell > text > required"], []),
        (["run > file > required"], [], []),
        (["why > maximum=9"], ["why > maximum=10"], []),
        (["run > --input"], [], ["gone: run > --input"]),
        ([], ["run > --input > required"], ["new demand: run > --input > required"]),
        ([], ["run > --new", "run > --new > required"], ["new demand: run > --new > required"]),
        (["why > maximum=9"], ["why > maximum=8"], ["new demand: why > maximum=8"]),
        ([], ["run > file > maxLength=5"], ["new demand: run > file > maxLength=5"]),
    ],
)
def test_what_counts_as_a_loss(removed, added, expected):
    current = [line for line in RELEASED if line not in removed] + added
    assert losses(RELEASED, current) == expected
