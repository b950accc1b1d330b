import errno
import socket

import pytest

from orchestrate.runner.container import kernel
from orchestrate.runner.container.kernel import ALLOW, FAIL, KILL

I386, ARM = 0x40000003, 0x40000028


def verdict(machine, number, argument=0, audit=None):
    """Runs the filter as the kernel would, for the architectures that this machine is not."""
    program = list(kernel.INSTRUCTION.iter_unpack(kernel.socket_filter(machine)))
    data = {0: number, 4: audit or machine.audit, 16: argument}
    while True:
        operation, if_true, if_false, operand = program.pop(0)
        if operation == kernel.RETURN:
            return operand
        if operation == kernel.LOAD:
            value = data[operand]
        else:
            holds = {kernel.IF_EQUAL: value == operand, kernel.IF_AT_LEAST: value >= operand}
            del program[: if_true if holds[operation] else if_false]


@pytest.fixture(params=kernel.ARCHITECTURES)
def machine(request):
    return kernel.ARCHITECTURES[request.param]


def test_only_unix_sockets_can_be_made(machine):
    for call in (machine.socket, machine.socketpair):
        verdicts = {family: verdict(machine, call, family) for family in range(64)}
        assert verdicts.pop(socket.AF_UNIX) == ALLOW
        assert set(verdicts.values()) == {FAIL | errno.ENETUNREACH}


def test_every_other_call_is_allowed_but_io_uring(machine):
    refused = {number for number in range(600) if verdict(machine, number) != ALLOW}
    assert refused == {machine.socket, machine.socketpair, 425, 426, 427}


def test_other_tables_of_calls_are_closed(machine):
    assert verdict(machine, 0x40000000 | machine.socket) == FAIL | errno.ENOSYS
    assert {verdict(machine, 1, audit=audit) for audit in (I386, ARM)} == {KILL}
