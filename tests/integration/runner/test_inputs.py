"""A run's attempts share one copy of an artifact, and none can change what another sees."""

import hashlib
import json

import pytest

from orchestrate.local.sandbox import shared_inputs
from orchestrate.runner.files import input_cache
from orchestrate.runner.files.artifacts import receive
from tests.integration.runner.conftest import ENGINE
from tests.integration.runner.rig import MemoryLink, eventually, linux_only

MIB = 1024 * 1024
SHOW = 'cd "$ORCHESTRATE_INPUTS/make"; cat data; test -x data || echo " plain"'


class Handed(MemoryLink):
    """An attempt that gets these files from the task `make`. Names in .sh are executable."""

    def __init__(self, command, files, **fields):
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        manifest = [
            {"path": name, "size": len(files[name]), "sha256": digest, "executable": ".sh" in name}
            for name, digest in digests.items()
        ]
        blobs = {digests[name]: data for name, data in files.items()}
        listed = json.dumps(manifest).encode()
        self.manifest = hashlib.sha256(listed).hexdigest()
        inputs = {"text": json.dumps({"make": self.manifest})}
        super().__init__(command, inputs=inputs, blobs=blobs | {self.manifest: listed}, **fields)
        self.downloads = 0

    def open(self, blob):
        self.downloads += blob != self.manifest
        return super().open(blob)


def run(rig, command, **files):
    """Also waits for the attempt's folders to be removed."""
    link = rig.launch(Handed(command, files)).finished()
    eventually(lambda: not rig.containers.running())
    return link


def test_the_next_attempts_download_nothing(rig):
    links = [run(rig, SHOW, data=b"first") for _ in range(3)]
    assert [link.output for link in links] == ["first plain\n"] * 3
    assert [link.downloads for link in links] == [1, 0, 0]


@linux_only
def test_sandboxes_that_start_together_share_one_download(make_rig):
    rig = make_rig(sandbox=True)
    links = [rig.launch(Handed(SHOW, {"data": b"first"})) for _ in range(4)]
    assert [link.finished().output for link in links] == ["first plain\n"] * 4
    assert sum(link.downloads for link in links) == 1


@linux_only
@pytest.mark.skipif(bool(ENGINE), reason="a container gets a folder of links")
def test_sandboxes_that_are_handed_the_same_mount_one_folder(make_rig):
    rig, command = make_rig(sandbox=True), 'stat -c %i "$ORCHESTRATE_INPUTS"; sleep 60'
    links = [rig.launch(Handed(f"({command}) >&2", {"data": b"first"})) for _ in range(2)]
    assert len({link.wait_for(lambda at=link: at.log).log for link in links}) == 1


def test_a_download_that_failed_leaves_nothing_for_the_next_attempt(rig):
    files = {"a": b"1", "data": b"first"}
    broken = Handed(SHOW, files)
    del broken.blobs[hashlib.sha256(b"first").hexdigest()]
    assert rig.launch(broken).finished().ending == ("lost", None)
    assert run(rig, SHOW, **files).output == "first plain\n"


@pytest.mark.parametrize(
    "change", ["touch -r data ~/t; printf other 1<>data; touch -r ~/t data", "chmod +x data"]
)
def test_a_change_to_an_input_reaches_no_later_attempt(rig, change):
    run(rig, f'cd "$ORCHESTRATE_INPUTS/make"; {change}', data=b"first")
    assert run(rig, SHOW, data=b"first").output == "first plain\n"


def test_a_change_to_an_input_reaches_no_attempt_that_is_running(plain, tmp_path):
    wait = f"orchestrate-agent checkpoint 1; until [ -e {tmp_path}/go ]; do sleep 0.01; done"
    reader = plain.launch(Handed(f"{wait}; {SHOW}", {"data": b"first"})).checkpointed()
    write = f'echo other >"$ORCHESTRATE_INPUTS/make/data"; touch {tmp_path}/go'
    plain.launch(Handed(write, {"data": b"first"}))
    assert reader.finished().output == "first plain\n"


def test_equal_files_stay_apart_and_keep_their_own_executable_bit(rig):
    command = 'cp -a "$ORCHESTRATE_INPUTS/make" .; cd make; echo more >>a; cat b; find * -perm -100'
    for _ in range(2):
        assert run(rig, command, **dict.fromkeys(["a", "b", "c.sh"], b"1\n")).output == "1\nc.sh\n"


def test_the_copies_that_were_used_longest_ago_make_room(rig, monkeypatch):
    monkeypatch.setattr(input_cache, "SPARE_BYTES", MIB)
    monkeypatch.setattr(shared_inputs, "SPARE_FOLDERS", 0)
    order = b"aabacab"
    downloads = [run(rig, "true", data=bytes([byte]) * MIB).downloads for byte in order]
    assert downloads == [1, 0, 1, 0, 1, 0, 1]


@linux_only
def test_only_what_a_command_writes_counts_against_disk(make_rig):
    rig, large = make_rig(sandbox=True), "x" * 2 * MIB

    def outcome(command):
        given = {"prompt": {"text": large}, "context": [{"text": large}]}
        link = Handed(command, {"data": large.encode()}, **given)
        return rig.launch(link, resources={"disk": "1Mi"}).finished().outcome

    assert "overrun" not in outcome('cat - "$ORCHESTRATE_CONTEXT" "$ORCHESTRATE_INPUTS"/*/* | wc')
    assert "disk limit" in outcome('cp "$ORCHESTRATE_INPUTS"/*/* "$ORCHESTRATE_OUTPUTS"')["overrun"]


def test_a_reused_containers_next_runner_finds_the_copies(tmp_path):
    links = [Handed("true", {"data": b"first"}) for _ in range(2)]
    for number, link in enumerate(links):
        copies = input_cache.Copies(input_cache.InputCache(tmp_path / "cache"), "", writable=False)
        receive(tmp_path / str(number), {"make": link.manifest}, link, copies, lambda: None)
    assert [link.downloads for link in links] == [1, 0]
    assert (tmp_path / "1/make/data").read_bytes() == b"first"
