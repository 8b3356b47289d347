"""The error handler, signals and streams, with stand-in commands that go wrong on purpose."""

import os
import signal

import pytest
from running import chores

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")
PROGRAM = """
import os, signal, sys, time, types, warnings
from ppmcli.errors import *
def app(arguments, prog_name):
    exec(arguments[0], globals())
sys.modules["ppmcli.cli.app"] = types.SimpleNamespace(app=app)
from ppmcli.cli.main import main
main()
"""


def run(command, *flags, **options):
    process = chores.start("-c", PROGRAM, command, *flags, **options)
    out, err = process.communicate(timeout=chores.PATIENCE)
    return process.returncode, out, err


@pytest.mark.parametrize(
    ("error", "words"),
    [
        ("ValueError('secret answer')", "ppm failed with ValueError"),
        ("MemoryError()", "Out of memory"),
        ("OSError(28, 'full', 'x.csv')", "No space left on device: x.csv"),
        ("SystemFailure('A worker\\nwas lost.')", "A worker was lost."),
    ],
)
def test_a_failure_is_one_line_with_a_traceback_only_under_debug(error, words):
    code, out, err = run(f"raise {error}")
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert words in err
    assert "secret" not in err
    code, _, traced = run(f"raise {error}", "--debug")
    assert code == 1
    assert traced.startswith("Traceback")
    assert traced.endswith(err)


def test_bad_input_lists_its_problems_and_never_a_traceback():
    assert run("raise InputError('one', 'two')", "--debug") == (2, "", "Error: one\nError: two\n")


def test_a_librarys_warning_shows_only_under_debug():
    assert run("warnings.warn('overflow')") == (0, "", "")
    assert "overflow" in run("warnings.warn('overflow')", "--debug")[2]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_lets_the_clearing_up_finish_even_if_it_comes_twice(number):
    send = f"signal.raise_signal({number})"
    command = f"try: {send}\nfinally: {send}; print('cleared')"
    code, out, err = run(command)
    assert (code, out, err.count("\n")) == (128 + number, "cleared\n", 1)


@pytest.mark.parametrize(
    "command",
    [
        "class A:\n def __del__(self): signal.raise_signal(2)\nA()\nfor _ in range(9000): time.sleep(0.01)",
        "try: signal.raise_signal(2)\nexcept BaseException: raise ImportError('half-loaded')",
    ],
    ids=["in a destructor", "turned into another error"],
)
def test_ctrl_c_is_not_lost_inside_a_library(command):
    assert run(command) == (130, "", "Stopped: interrupted.\n")


def test_a_hangup_is_ignored_under_nohup():
    deaf = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)}
    assert run("signal.raise_signal(signal.SIGHUP); print('done')", **deaf) == (0, "done\n", "")


def test_closed_streams_leave_the_exit_code_as_it_was():
    command = "print('x' * 10**6); print('y', file=sys.stderr); sys.stdout.buffer.write(b'z'); sys.exit(4)"
    reader, writer = os.pipe()
    os.close(reader)
    assert run(command, stdout=writer) == (4, None, "y\n")
    assert run(command, stdout=writer, stderr=writer)[0] == 4
    os.close(writer)
    assert run(command, preexec_fn=lambda: os.closerange(1, 3)) == (4, "", "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("size", [1, 10**6])
def test_output_lost_to_a_full_disk_is_a_failure(size):
    with open("/dev/full", "w") as full:
        code, _, err = run(f"print('x' * {size})", stdout=full)
    assert (code, err) == (1, "Error: Could not write to standard output: No space left on device.\n")
