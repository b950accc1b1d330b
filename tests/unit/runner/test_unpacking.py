import io
import os
import tarfile
from pathlib import Path
from tarfile import DIRTYPE, FIFOTYPE, LNKTYPE, REGTYPE, SYMTYPE

import pytest

from orchestrate.runner.files.unpacking import unpack
from orchestrate.runner.process.confinement import RunnerError


def member(name, kind=REGTYPE, link="", mode=0o644):
    info = tarfile.TarInfo(name)
    info.type, info.linkname, info.mode = kind, link, mode
    info.size = 4 if kind == REGTYPE else 0
    return info


def unpack_into(folder, members):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        for info in members:
            tar.addfile(info, io.BytesIO(b"text"))
    archive.seek(0)
    folder.mkdir()
    unpack(archive, folder, lambda: None)


def test_files_folders_and_links(tmp_path):
    work = tmp_path / "work"
    members = [
        member(".", DIRTYPE),
        member("empty", DIRTYPE, mode=0),
        member("a/b/run", mode=0o4500),
        member("plain"),
        member("twin", LNKTYPE, "plain"),
        member("link", SYMTYPE, "../elsewhere"),
    ]
    unpack_into(work, members)
    assert (work / "a/b/run").stat().st_mode & 0o7777 == 0o755
    assert not os.access(work / "plain", os.X_OK)
    assert (work / "twin").read_text() == "text"
    assert (work / "link").readlink() == Path("../elsewhere")
    assert list((work / "empty").iterdir()) == []


@pytest.mark.parametrize(
    "members",
    [
        lambda outside: [member("../outside/file")],
        lambda outside: [member(f"{outside}/file")],
        lambda outside: [member("link", SYMTYPE, outside), member("link/file")],
        lambda outside: [member("link", SYMTYPE, outside), member("link/inner", SYMTYPE, "x")],
        lambda outside: [member("link", SYMTYPE, f"{outside}/file"), member("link")],
        lambda outside: [member("twin", LNKTYPE, "../outside/file")],
        lambda outside: [member("pipe", FIFOTYPE)],
    ],
)
def test_nothing_lands_outside(tmp_path, members):
    outside = tmp_path / "outside"
    outside.mkdir()
    with pytest.raises(RunnerError):
        unpack_into(tmp_path / "work", members(str(outside)))
    assert list(outside.iterdir()) == []
