import io
import json
import os

import pytest

from orchestrate.runner.files import artifacts
from orchestrate.runner.files.input_cache import InputCache


class Store(dict):
    def upload(self, data):
        self["manifest"] = data
        return "manifest"

    def upload_file(self, file, size, sha256):
        file.seek(0)
        self[sha256] = file.read(size)

    def open(self, blob):
        return io.BytesIO(self[blob])


def sent(folder, notes=None):
    store = Store()
    artifacts.send(folder, store, lambda: None, (notes if notes is not None else []).append)
    return store


def test_any_name_comes_back_and_links_and_pipes_stay_behind(tmp_path):
    outputs, names = tmp_path / "out", [b"a\nb", b"\xff%41", "é ü/x".encode(), b"-rf"]
    (outputs / "é ü").mkdir(parents=True)
    for name in names:
        (outputs / os.fsdecode(name)).write_bytes(name)
    (tmp_path / "outside").write_text("private")
    (outputs / "file").symlink_to(tmp_path / "outside")
    (outputs / "folder").symlink_to(tmp_path)
    os.mkfifo(outputs / "pipe")
    notes = []
    store = sent(outputs, notes)
    with InputCache(tmp_path / "cache").for_attempt("run", writable=False) as copies:
        artifacts.receive(tmp_path / "in", {"task/0": "manifest"}, store, copies, lambda: None)
    assert [(tmp_path / "in/task/0" / os.fsdecode(at)).read_bytes() for at in names] == names
    assert len(json.loads(store["manifest"])) == len(names)
    assert "and 2 more" in notes[0]


@pytest.mark.parametrize(
    ("limit", "remedy"),
    [("MAX_FILES", "tar"), ("MAX_BYTES", "Compress"), ("PATH_BYTES", "Shorten")],
)
def test_past_a_limit_nothing_is_stored(tmp_path, monkeypatch, limit, remedy):
    monkeypatch.setattr(artifacts, limit, 1)
    for name in ("one", "two"):
        (tmp_path / name).write_text(name)
    with pytest.raises(artifacts.CannotStore, match=remedy):
        sent(tmp_path)


@pytest.mark.parametrize("path", ["/a", "../a", "a/%2E%2E/%2E%2E/b", "a%00", ""])
def test_a_manifest_cannot_lead_out_of_its_folder(path):
    with pytest.raises(ValueError, match="outside"):
        artifacts.decode_path(path)
