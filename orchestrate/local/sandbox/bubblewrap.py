"""The local sandbox: each command runs under bubblewrap, in namespaces of its own."""

import os
import signal
import socket
import struct
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from orchestrate.local.sandbox import shared_inputs, support
from orchestrate.local.sandbox.gpus import bubblewrap_options
from orchestrate.local.sandbox.harness_mounts import HarnessMounts, mounts_for
from orchestrate.local.sandbox.limits import Limits
from orchestrate.local.sandbox.root import HOSTNAME, PROGRAMS, RESOLVER, USER_ID, SandboxRoot
from orchestrate.local.sandbox.volumes import Mount
from orchestrate.model.choices import ContainerKind
from orchestrate.model.definitions import Container
from orchestrate.model.network import NetworkPolicy
from orchestrate.runner.process.confinement import (
    INSIDE,
    SEARCH_PATH,
    Confinement,
    Invocation,
    Layout,
    Process,
    RunnerError,
)
from orchestrate.runner.process.programs import THEN_DRAIN

START_SECONDS = 60.0
CREDENTIALS = struct.Struct("iII")  # process, user, group

ISOLATION = (
    *("--unshare-all", "--unshare-user", "--disable-userns"),
    *("--uid", str(USER_ID), "--gid", str(USER_ID), "--hostname", HOSTNAME),
    *("--cap-drop", "ALL", "--new-session", "--die-with-parent", "--as-pid-1"),
)
# When root starts the sandbox, its user is root to the kernel, and could write to /proc/sys.
DEVICES = ("--proc", "/proc", "--remount-ro", "/proc", "--dev", "/dev")

# Process 1 of the sandbox: when it ends, the kernel kills all the others.
# --die-with-parent takes effect only after some milliseconds, and a runner killed before that
# would leave the sandbox running. So the command starts only after a handshake with the runner.
# After SIGTERM it waits for all processes, so the command's children get a grace period too.
INIT = f"""
echo >&0 && read -r _ || exit
exec <"$1"
shift
orchestrate_programs={PROGRAMS}
trap 'while kill -0 -1 2>/dev/null; do command -p sleep 0.05; done' TERM
(exec "$@")
{THEN_DRAIN}
exit "$1"
"""


class Bubblewrap:
    def __init__(self, folder: Path, private: Sequence[Path], gpus: Sequence[Path] = ()) -> None:
        """Find a bubblewrap that works, or raise `Refused`. `folder` will hold shared files."""
        binaries = support.binaries()
        self._root = SandboxRoot(folder / "root", private)
        self._limits = Limits()
        self._gpus = gpus
        self.inputs = shared_inputs.SharedInputs(folder / "inputs")
        probe = Layout.under(folder / "probe")
        probe.create()
        errors = []
        for binary in binaries:
            try:
                _Sandbox(binary, self._root, probe, network=False).probe()
            except (OSError, RunnerError) as error:
                errors.append(str(error))
            else:
                self._binary = binary
                return
        raise support.explain("; ".join(dict.fromkeys(errors)))

    def confine(self, folder: Path, container: Container, volumes: Sequence[Mount]) -> Confinement:
        """Return the confinement for one attempt, whose files are in `folder`."""
        network = container.network_policy is NetworkPolicy.OPEN
        harness = mounts_for(container, sandbox=True)
        browser = container.kind is ContainerKind.BROWSER
        root = self._root.with_volumes(folder / "root", volumes) if volumes else self._root
        sandbox = _Sandbox(
            self._binary,
            root,
            Layout.under(folder),
            network,
            browser=browser,
            harness=harness,
            gpus=self._gpus,
        )
        return self._limits.apply(sandbox, container.resources)


@dataclass(frozen=True)
class _Sandbox:
    binary: Path
    root: SandboxRoot
    outside: Layout
    network: bool
    browser: bool = field(default=False, kw_only=True)
    gpus: Sequence[Path] = field(default=(), kw_only=True)
    inside: Layout = INSIDE
    programs: Path = PROGRAMS
    memory: None = None
    shares_kernel: bool = True
    harness: HarnessMounts = field(default_factory=HarnessMounts)

    @property
    def variables(self) -> Mapping[bytes, bytes]:
        return {b"PATH": SEARCH_PATH.encode(), **self.harness.environment}

    def probe(self) -> None:
        """Run an empty command, and raise `RunnerError` if the sandbox does not work."""
        no_op = Invocation([b"/bin/sh", b"-c", b":"], {}, Path(os.devnull), has_result=False)
        with closing(self.start(no_op)) as process:
            output, _ = process.popen.communicate()
            if process.popen.returncode:
                raise RunnerError(_error_message(output, process.popen.returncode))

    def start(self, invocation: Invocation) -> Process:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            ours.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
            ours.settimeout(START_SECONDS)
            popen = self._spawn(invocation, theirs)
            theirs.close()
            try:
                return _SandboxProcess(popen, _answer_handshake(ours))
            except (OSError, EOFError) as error:
                ours.close()
                with closing(Process(popen)) as failed:
                    failed.kill()
                    output, log = popen.communicate()
                raise RunnerError(_error_message(log or output, popen.returncode)) from error

    def _spawn(self, invocation: Invocation, handshake: socket.socket) -> subprocess.Popen[bytes]:
        # Options travel by pipe, so `ps` shows no variable's value. Bubblewrap's own environment
        # is empty, so that the container's variables cannot affect it.
        reader, writer = os.pipe()
        with suppress(BrokenPipeError), os.fdopen(writer, "wb") as options:
            try:
                popen = subprocess.Popen(
                    [
                        *("bwrap", "--args", str(reader), "--"),
                        *("/bin/sh", "-c", INIT, "orchestrate", invocation.stdin),
                        *invocation.command,
                    ],
                    executable=self.binary,
                    cwd="/",
                    env={},
                    stdin=handshake.fileno(),
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE if invocation.has_result else subprocess.STDOUT,
                    pass_fds=[reader],
                    start_new_session=True,
                )
            finally:
                os.close(reader)
            options.write(os.fsencode("".join(f"{option}\0" for option in self._options())))
            options.writelines(b"--setenv\0%b\0%b\0" % pair for pair in invocation.env.items())
        return popen

    def _options(self) -> list[str | Path]:
        options: list[str | Path] = [
            *ISOLATION,
            *self.root.options,
            *self.harness.bubblewrap_options,
            *DEVICES,
            *bubblewrap_options(self.gpus),
            *("--bind", self.outside.work, INSIDE.work),
            *("--bind", self.outside.home, INSIDE.home),
            *("--bind", self.outside.temp, INSIDE.temp),
            *("--ro-bind", self.outside.control, INSIDE.control),
            *("--bind", self.outside.outputs, INSIDE.outputs),
            *("--chdir", INSIDE.work),
        ]
        if (shared := self.outside.control.with_name(shared_inputs.LINK)).is_symlink():
            options += ["--ro-bind", shared, INSIDE.inputs]
        if self.browser:
            options += self.root.browser_options
        if self.network:
            options += ["--share-net", "--ro-bind-try", RESOLVER, RESOLVER]
        return options


def _answer_handshake(connection: socket.socket) -> int:
    """Let the command start, and return the host's id for the sandbox's process 1."""
    handshake, ancillary, _, _ = connection.recvmsg(1, socket.CMSG_SPACE(CREDENTIALS.size))
    if not handshake:
        raise EOFError
    connection.sendall(b"\n")
    return int(CREDENTIALS.unpack(ancillary[0][2])[0])


def _error_message(output: bytes, code: int) -> str:
    return output.decode(errors="replace").strip() or f"bwrap ended with status {code}"


class _SandboxProcess(Process):
    """A command in a sandbox.

    Signals go to the processes inside, never to bubblewrap: its exit shows that the sandbox is
    empty.
    """

    def __init__(self, popen: subprocess.Popen[bytes], init: int) -> None:
        super().__init__(popen)
        self._init = init

    def terminate(self) -> None:
        namespace = _namespace(self._init)
        if namespace is None or self.popen.returncode is not None:
            return
        ids = [int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdigit()]
        others = [pid for pid in ids if pid != self._init and _namespace(pid) == namespace]
        for pid in (self._init, *others):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)

    def kill(self) -> None:
        if self.popen.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self._init, signal.SIGKILL)


def _namespace(pid: int) -> Path | None:
    try:
        return Path(f"/proc/{pid}/ns/pid").readlink()
    except OSError:
        return None
