"""Runs the git program, without this machine's settings unless the repository is the user's."""

from __future__ import annotations

import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO

from orchestrate.runner.scripts.checkout import IDENTITY

OLDEST = (2, 38)  # the first whose `merge-tree` merges without a working folder
OUTPUT_BYTES = 256 * 1024**2
_ERROR_CHARACTERS = 2000
_CHECK_EVERY_SECONDS = 0.2
_ISOLATED = {
    "GIT_CONFIG_GLOBAL": os.devnull,
    "GIT_CONFIG_NOSYSTEM": "1",
    "GIT_ATTR_NOSYSTEM": "1",
    "GIT_NO_REPLACE_OBJECTS": "1",
    "GIT_ALLOC_LIMIT": "2g",  # a small pack can claim to hold an object of any size
    **{f"GIT_{role}_{key}": value for role in ("AUTHOR", "COMMITTER") for key, value in IDENTITY},
}
# Messages are matched in English, and nobody is there to type a password.
_ALWAYS = {"LC_ALL": "C", "GIT_TERMINAL_PROMPT": "0", "GIT_OPTIONAL_LOCKS": "0"}


class GitError(Exception):
    """Git is missing, or a git command failed. Trying again may help."""


class GitRefusal(GitError):
    """What was asked cannot be done, however often it is tried. The message gives the remedy."""


@dataclass(frozen=True)
class Result:
    """How a git command ended."""

    code: int
    output: bytes
    error: str


@dataclass(frozen=True)
class Git:
    """Runs git in one repository. `check` is called while git runs, and may raise to stop it."""

    folder: Path
    env: Mapping[str, str]
    check: Callable[[], None] = lambda: None

    @classmethod
    def new_bare(cls, folder: Path, check: Callable[[], None] = lambda: None) -> Git:
        """Create an empty bare repository, with no hooks. Writing it saves starting `git init`."""
        program()
        for name in ("objects/pack", "objects/info", "refs", "info"):
            (folder / name).mkdir(parents=True)
        (folder / "HEAD").write_text("ref: refs/heads/main\n")
        (folder / "config").write_text(
            "[core]\nbare = true\nquotePath = false\nfsync = none\n"
            "[gc]\nauto = 0\n[maintenance]\nauto = false\n[pack]\nwriteReverseIndex = false\n"
        )
        passed = {name: os.environ[name] for name in ("PATH", "TMPDIR") if name in os.environ}
        return cls(folder, {**passed, **_ISOLATED, "GIT_DIR": str(folder)}, check)

    @classmethod
    def of_user(cls, folder: Path) -> Git:
        """Use a repository of the user's, with their settings."""
        # Inside a git hook, these name another repository.
        elsewhere = re.compile(r"GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|COMMON_DIR|PREFIX)")
        env = {name: value for name, value in os.environ.items() if not elsewhere.fullmatch(name)}
        return cls(folder, env)

    def using(self, variables: Mapping[str, str]) -> Git:
        """Return the same repository, with more environment variables."""
        return Git(self.folder, {**self.env, **variables}, self.check)

    def text(self, *arguments: str, given: bytes | IO[bytes] = b"") -> str:
        """Return a command's output without its last newline. Raises `GitError` if it fails."""
        return os.fsdecode(self.run(*arguments, given=given).output).removesuffix("\n")

    def answer(self, *arguments: str) -> str | None:
        """Return a command's output, or None if it fails, which is how git says no."""
        result = self.run(*arguments, may_fail=True)
        return None if result.code else os.fsdecode(result.output).removesuffix("\n")

    def commit_of(self, name: str) -> str | None:
        """Return the id of the commit that a name stands for, if it stands for one."""
        return self.answer("rev-parse", "-q", "--verify", "--end-of-options", f"{name}^{{commit}}")

    def is_ancestor(self, older: str, newer: str) -> bool:
        return self.answer("merge-base", "--is-ancestor", older, newer) is not None

    def run(
        self, *arguments: str, given: bytes | IO[bytes] = b"", may_fail: bool = False
    ) -> Result:
        """Run a command to its end. A file in `given` is read from its current position."""
        output = bytearray()
        try:
            for chunk in self.stream(*arguments, given=given):
                output += chunk
                if len(output) > OUTPUT_BYTES:
                    raise GitRefusal(f"git {arguments[0]} lists too much. Change fewer files.")
        except _Failed as failed:
            if not may_fail:
                raise
            return Result(failed.code, bytes(output), failed.error)
        return Result(0, bytes(output), "")

    def stream(self, *arguments: str, given: bytes | IO[bytes] = b"") -> Iterator[bytes]:
        """Yield a command's output in pieces. Closing the iterator early stops the command."""
        with ExitStack() as cleanup:
            errors = cleanup.enter_context(tempfile.TemporaryFile())
            process = subprocess.Popen(
                [program(), *arguments],
                cwd=self.folder,
                env={**self.env, **_ALWAYS},
                stdin=_standard_input(given, cleanup),
                stdout=subprocess.PIPE,
                stderr=errors,
                start_new_session=True,
            )
            assert process.stdout
            cleanup.callback(_end, process)
            poll = select.poll()
            poll.register(process.stdout, select.POLLIN)
            while True:
                self.check()
                if poll.poll(_CHECK_EVERY_SECONDS * 1000):
                    if not (chunk := os.read(process.stdout.fileno(), 1024**2)):
                        break
                    yield chunk
            if process.wait():
                errors.seek(max(errors.seek(0, os.SEEK_END) - _ERROR_CHARACTERS, 0))
                raise _Failed(arguments[0], process.returncode, errors.read())


class _Failed(GitError):
    def __init__(self, command: str, code: int, error: bytes) -> None:
        self.code = code
        self.error = " ".join(error.decode(errors="replace").replace("\0", " ").split())
        super().__init__(f"git {command} failed: {self.error or f'exit code {code}'}")


def program() -> str:
    """Return the path of git. Raises `GitRefusal` if there is none, or only an old one."""
    if not (path := shutil.which("git")):
        raise GitRefusal(
            "git is not installed, and a run with a repository needs it. Install git "
            f"{OLDEST[0]}.{OLDEST[1]} or later. On AWS, use an image that has it."
        )
    return _if_new_enough(path)


@lru_cache(maxsize=None)  # noqa: UP033
def _if_new_enough(path: str) -> str:
    said = subprocess.run([path, "--version"], capture_output=True, check=False).stdout.decode()
    if tuple(map(int, re.findall(r"\d+", said)[:2])) < OLDEST:
        raise GitRefusal(
            f"{path} is {said.strip() or 'not working'}, and a run with a repository needs "
            f"{OLDEST[0]}.{OLDEST[1]} or later. Install that. On AWS, use an image that has it."
        )
    return path


def lines(texts: Sequence[str]) -> bytes:
    """Return texts as the lines of a command's standard input."""
    return os.fsencode("".join(f"{text}\n" for text in texts))


def _standard_input(given: bytes | IO[bytes], cleanup: ExitStack) -> int:
    """Return a file descriptor for `given`. A pipe could block while git's output is not read."""
    if isinstance(given, bytes):
        if not given:
            return subprocess.DEVNULL
        file = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        file.write(given)
        file.seek(0)
        return file.fileno()
    os.lseek(given.fileno(), given.tell(), os.SEEK_SET)  # Python may have read ahead
    return given.fileno()


def _end(process: subprocess.Popen[bytes]) -> None:
    if process.returncode is None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert process.stdout
    process.stdout.close()
