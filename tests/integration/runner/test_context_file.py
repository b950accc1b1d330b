"""A large context file costs nothing until it is opened, and is then an ordinary file."""

import hashlib
import io
import json
import tarfile
import threading

import pytest

from orchestrate.runner.files import leases
from tests.integration.runner.conftest import ENGINE
from tests.integration.runner.rig import PATIENCE, MemoryLink, Sleeper, eventually, linux_only

pytestmark = [linux_only, pytest.mark.skipif(bool(ENGINE), reason="its kernel may be a VM's")]

RESULT = json.dumps("é" * 500_000, ensure_ascii=False).encode()
CONTEXT = b'{"result": ' + RESULT + b"}\n"
DIGEST = hashlib.sha256(CONTEXT).hexdigest()
# As with a program of the image, the command's own text does not name the variable.
FIND = 'eval "file=\\$ORCHESTRATE_$(echo CONTEXT)"; '


class LargeContext(MemoryLink):
    def __init__(self, command, **fields):
        context = [{"text": '{"result": '}, {"blob": "result"}, {"text": "}\n"}]
        fields = {"blobs": {"result": RESULT}, "context_size": len(CONTEXT)} | fields
        super().__init__(FIND + command, context=context, **fields)
        self.opened = []

    def open(self, blob):
        self.opened.append(blob)
        return super().open(blob)

    def upload_file(self, file, size, sha256):
        self.blobs[sha256] = file.read()


def test_it_has_its_size_and_is_not_fetched_unless_it_is_opened(rig):
    link = rig.launch(LargeContext('test -f "$file" && stat -c "%s %b" "$file"')).finished()
    assert (link.output, link.opened) == (f"{len(CONTEXT)} 0\n", [])


@pytest.mark.parametrize(
    ("command", "readers"),
    [
        ('sha256sum <"$file"; cat "$file" | sha256sum', 2),
        ('for n in 1 2 3 4; do cat "$file" | sha256sum & done; wait', 4),
        ('cp "$file" copy; sha256sum <copy', 1),
        ('(head -c 9 "$file"; tail -c +10 "$file") | sha256sum', 1),
    ],
    ids=["twice", "at once", "copied", "seeked"],
)
def test_every_reader_gets_all_of_it_from_one_fetch(rig, command, readers):
    link = rig.launch(LargeContext(command)).finished()
    assert (link.output, link.opened) == (f"{DIGEST}  -\n" * readers, ["result"])


def test_a_later_command_can_be_the_first_to_open_it(rig):
    link = rig.launch(LargeContext("true", after_run=FIND + 'sha256sum <"$file"')).finished()
    assert DIGEST in link.log


def test_a_command_that_names_it_can_open_it_without_blocking(rig):
    source = "import os, sys; print(os.read(os.open(sys.argv[1], os.O_NONBLOCK), 9))"
    link = rig.launch(LargeContext(f'python3 -c "{source}" "$ORCHESTRATE_CONTEXT"')).finished()
    assert link.output == "b'{\"result\"'\n"


@pytest.mark.parametrize("command", ["sh ./bin/pack.sh", "sh bin/outer.sh", "make -s"])
def test_so_can_a_script_that_the_command_leads_to(rig, command):
    scripts = {
        "bin/pack.sh": b'gzip -c "$ORCHESTRATE_CONTEXT" | gunzip | sha256sum',
        "bin/outer.sh": b'sh "$(dirname "$0")/pack.sh"',
        "Makefile": b"all:\n\tsh bin/outer.sh\n",
    }
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        for name, script in scripts.items():
            member = tarfile.TarInfo(name)
            member.size = len(script)
            tar.addfile(member, io.BytesIO(script))
    fields = {"files": {"blob": "files"}, "blobs": {"result": RESULT, "files": archive.getvalue()}}
    assert rig.launch(LargeContext(command, **fields)).finished().output.startswith(DIGEST)
    assert rig.launch(LargeContext("true", **fields)).finished().opened == ["files"]


@pytest.mark.parametrize("rest", ["", "| cat", "; sleep 300"])
def test_an_open_that_does_not_wait_has_the_step_start_again(rig, rest):
    link = rig.launch(LargeContext(f'gzip -c "$file" {rest}')).finished()
    assert (link.ending, link.outcome["context_late"]) == (("lost", None), True)


@pytest.mark.parametrize(("command", "opened"), [('wc "$file"; false', True), ("false", None)])
def test_a_failure_says_whether_the_file_was_opened(plain, command, opened):
    link = plain.launch(LargeContext(command)).finished()
    assert (link.ending, link.outcome.get("context_opened")) == (("exited", 1), opened)


@pytest.mark.parametrize(
    ("blobs", "logged"), [({"result": RESULT}, DIGEST), ({}, "killed. Could not write the context")]
)
def test_a_stopped_command_gets_the_file_or_is_killed(rig, blobs, logged):
    tidy = """trap 'sha256sum <"$file" >&2; exit' TERM"""
    command = f"{tidy}; orchestrate-agent checkpoint 1; while :; do sleep 0.05; done"
    link = LargeContext(command, blobs=blobs, grace={"stop": 3600, "timeout": None})
    rig.containers.stop(rig.launch(link).checkpointed().id)
    link.wait_for(lambda: "done" in link.reported("stop"))
    assert logged in link.log


def test_without_leases_it_is_written_at_once(rig, monkeypatch, tmp_path):
    monkeypatch.setattr(leases, "BREAK_TIME", tmp_path / "missing")
    assert rig.launch(LargeContext("true")).finished().opened == ["result"]
    assert rig.launch(LargeContext('sha256sum <"$file"')).finished().output.startswith(DIGEST)


@pytest.mark.parametrize("verb", ["ln", "mv"])
def test_it_is_whole_when_it_becomes_an_artifact_unopened(plain, verb):
    link = plain.launch(LargeContext(f'{verb} "$file" "$ORCHESTRATE_OUTPUTS/kept"')).finished()
    assert link.blobs[DIGEST] == CONTEXT


def test_a_fetch_that_fails_loses_the_attempt_and_the_reader_sees_nothing(rig):
    link = rig.launch(LargeContext('cat "$file"; echo went on >&2', blobs={})).finished()
    assert link.ending == ("lost", None)
    assert link.outcome["detail"].startswith("Could not write the context file: There is no blob")
    assert "went on" not in link.log


def test_a_reader_is_killed_before_the_kernel_would_let_it_through(rig, monkeypatch, tmp_path):
    (tmp_path / "seconds").write_text("0.2")
    monkeypatch.setattr(leases, "BREAK_TIME", tmp_path / "seconds")
    killed = threading.Event()

    class Slow(LargeContext):
        def open(self, blob):
            assert killed.wait(PATIENCE)
            return super().open(blob)

    sleeper = Sleeper()
    link = rig.launch(
        Slow(f'{sleeper} & orchestrate-agent checkpoint 1; cat "$file"; echo went on >&2')
    ).checkpointed()
    eventually(lambda: not sleeper.alive())
    killed.set()
    assert link.finished().ending == ("lost", None)
    assert link.outcome["context_late"]
    assert "went on" not in link.log
