"""`orchestrate-agent`: hands its arguments to the runner, and prints the answer.

The runner does all the parsing, since it could not trust this side anyway. This file is copied next
to the agent and run alone, and imports next to nothing so that it starts fast.

A request is a length and the arguments, joined by NUL. An answer is an exit code byte and text.
"""

import _socket
import os
import sys

SOCKET_VARIABLE = "ORCHESTRATE_SOCKET"
LENGTH_BYTES = 4
VALUE_BYTES = 1024 * 1024
REQUEST_BYTES = 2 * VALUE_BYTES
TAKES_STDIN = (b"checkpoint",)
PLAN_VARIABLE = "ORCHESTRATE_CHECKOUT"
PACK_OPTION = "--pack"


def ask(address: str, request: bytes) -> bytes:
    """Send a request to the runner's socket, and return its whole answer."""
    # A socket's path may only be about 100 bytes long, so it is named from within its folder.
    folder, _, name = address.rpartition("/")
    os.chdir(folder)
    connection = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM)
    try:
        connection.connect(name)
        connection.sendall(len(request).to_bytes(LENGTH_BYTES, "big") + request)
        return b"".join(iter(lambda: connection.recv(65536), b""))
    finally:
        connection.close()


def capture_checkout(plan: str) -> bytes:
    """Pack the work so far, for a sub-agent to begin at, and return the pack's name or nothing."""
    import subprocess

    script = __file__.rpartition("/")[0] + "/.checkout.py"
    command = [sys.executable, "-IS", script, "capture", plan]
    return subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout.strip()


def fail(message: str, code: int) -> int:
    print(f"orchestrate-agent: {message}", file=sys.stderr)
    return code


def main() -> int:
    address = os.environ.get(SOCKET_VARIABLE)
    if not address:
        return fail(f"{SOCKET_VARIABLE} is not set. Call this from a step, and keep it set.", 2)
    arguments = [os.fsencode(argument) for argument in sys.argv[1:]]
    if arguments[1:] and arguments[0] in TAKES_STDIN and arguments[-1] == b"-":
        arguments[-1] = sys.stdin.buffer.read(VALUE_BYTES + 2) if sys.stdin else b""
    spawns = arguments[1:] and arguments[0] == b"spawn" and arguments[1] not in (b"--help", b"-h")
    if spawns and (plan := os.environ.get(PLAN_VARIABLE)):
        if not (pack := capture_checkout(plan)):
            return fail("the work so far could not be committed for the sub-agent.", 1)
        arguments[1:1] = [PACK_OPTION.encode(), pack]
    request = b"\0".join(arguments)
    if len(request) > REQUEST_BYTES:
        return fail("the arguments are over 2 MiB. Send less.", 2)
    try:
        answer = ask(address, request)
    except OSError as error:
        return fail(f"cannot reach the runner ({error}). Has the attempt ended?", 1)
    if not answer:
        return fail("the runner hung up without an answer. Has the attempt ended?", 1)
    if stream := sys.stderr if answer[0] else sys.stdout:  # None if the caller closed it
        stream.buffer.write(answer[1:])
    return answer[0]


if __name__ == "__main__":
    sys.exit(main())
