"""moto shows neither encryption nor Parameter Store's rate limits."""

import stat
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from orchestrate.aws.clients import client
from orchestrate.aws.secrets import ParameterStore
from orchestrate.errors import Refused, Unavailable
from orchestrate.local.secrets import KEY_VARIABLE, EncryptedFiles
from orchestrate.model.limits import SECRET_BYTES

LONGEST = "".join(f"{number:07}\n" for number in range(SECRET_BYTES // 8))


@pytest.fixture
def files(tmp_path):
    return EncryptedFiles(tmp_path)


@pytest.fixture
def ssm(moto):
    return client("ssm")


@pytest.fixture
def path():
    return f"/orchestrate/{uuid.uuid4()}"


@pytest.fixture
def parameters(ssm, path):
    return ParameterStore(ssm, path)


@pytest.fixture(params=["files", "parameters"])
def secrets(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    "value",
    ["x", " two\r\nlines é😀 \n", "{{ssm:other}}", "a" * 3000, "a" * 3001, LONGEST],
    ids=len,
)
def test_a_value_comes_back_as_it_was(secrets, value):
    secrets.put("acme", "KEY", value)
    assert secrets.get("acme", "KEY") == value


def test_workspaces_and_letter_cases_are_apart(secrets):
    secrets.put("acme", "KEY", "one")
    secrets.put("acme", "key", "two")
    assert [secrets.get("acme", name) for name in ("KEY", "key")] == ["one", "two"]
    assert secrets.get("other", "KEY") is None


def test_replacing_and_deleting(secrets):
    for value in ("short", LONGEST, "short again"):
        secrets.put("acme", "api-key.1", value)
        assert secrets.get("acme", "api-key.1") == value
    for _ in range(2):
        secrets.delete("acme", "api-key.1")
        assert secrets.get("acme", "api-key.1") is None


def test_parameters_fit_the_free_tier_and_none_is_left_behind(parameters, ssm, path):
    def stored():
        pages = ssm.get_paginator("get_parameters_by_path").paginate(
            Path=path, Recursive=True, WithDecryption=True
        )
        return [at for page in pages for at in page["Parameters"]]

    parameters.put("acme", "KEY", LONGEST)
    assert all(at["Type"] == "SecureString" and len(at["Value"]) <= 4096 for at in stored())
    parameters.put("acme", "KEY", "a" * 5000)
    assert len(stored()) == 2
    parameters.delete("acme", "KEY")
    assert stored() == []


def test_files_are_private_and_hold_no_value(files, tmp_path):
    files.put("acme", "KEY", "made-up-value")
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in written] == [0o600, 0o600]
    assert not any(b"made-up-value" in path.read_bytes() for path in written)


def test_writers_that_begin_together_agree_on_a_key(files):
    names = list("abcdefgh")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: files.put("acme", name, name), names))
    assert [files.get("acme", name) for name in names] == names


def test_a_key_from_the_environment_is_never_written(files, tmp_path, monkeypatch):
    monkeypatch.setenv(KEY_VARIABLE, "ab" * 32)
    files.put("acme", "KEY", "value")
    assert files.get("acme", "KEY") == "value"
    assert not (tmp_path / "secrets.key").exists()
    for other in ("cd" * 32, ""):
        monkeypatch.setenv(KEY_VARIABLE, other)
        with pytest.raises(Unavailable, match="another key"):
            files.get("acme", "KEY")
    monkeypatch.setenv(KEY_VARIABLE, "a password")
    with pytest.raises(Refused, match="64 hexadecimal digits"):
        files.put("acme", "KEY", "value")


def test_a_lost_key_can_come_back_over_the_one_that_took_its_place(files, tmp_path):
    key = tmp_path / "secrets.key"
    files.put("acme", "OLD", "old")
    lost = key.read_text()
    key.unlink()
    files.put("acme", "NEW", "new")
    with pytest.raises(Unavailable, match="secret update --id OLD"):
        files.get("acme", "OLD")
    key.write_text(lost)
    assert [files.get("acme", name) for name in ("OLD", "NEW")] == ["old", "new"]
