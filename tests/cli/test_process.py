"""What shows only in a real process: imports, signals, pipes and terminals."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version

import pytest

from kilink.cli.main import COMMANDS, COMPILING
from tests.cli.invoking import ITF, A, B, run

KILINK = [sys.executable, "-m", "kilink"]

# Like a kernel, a C call that holds no GIL and is deaf to signals. It would last for many minutes.
STUCK = """
import hashlib, sys, threading
import kilink.cli.main as program
from kilink.cli.output import open_output

def stuck():
    print("stuck", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def command(prog_name):
    with open_output(sys.argv[1]):
        if sys.argv[2] == "main":
            stuck()
        worker = threading.Thread(target=stuck)
        worker.start()
        worker.join()

program.cli = command
program.main()
"""


@pytest.mark.parametrize("command", [(), ("pair",), ("batch",), ("link",)])
def test_help_loads_no_numerical_library(command):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *KILINK[1:], *command, "--help"], capture_output=True
    )
    loaded = {line.rpartition(b"|")[2].strip() for line in result.stderr.splitlines()}
    assert result.stdout.startswith(b"Usage: kilink") and b"click" in loaded
    assert not loaded & {b"numpy", b"numba", b"astropy", b"matplotlib"}


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1"])
def test_help_on_a_console_without_greek(encoding):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    result = subprocess.run([*KILINK, "pair", "--help"], capture_output=True, env=environment)
    assert result.returncode == 0 and b"epsilon-gcd" in result.stdout


def test_version_and_commands():
    assert run("--version").stdout == f"kilink {version('kilink')}\n"
    assert all(f"\n  {command} " in run("--help").stdout for command in COMMANDS)


def test_shell_completion():
    request = {
        "_KILINK_COMPLETE": "bash_complete",
        "COMP_WORDS": "kilink link --format mp",
        "COMP_CWORD": "3",
    }
    assert subprocess.check_output(KILINK, env=os.environ | request, text=True) == "plain,mpcorb\n"


@pytest.mark.parametrize(
    ("thread", "ending"), [("main", signal.SIGINT), ("worker", signal.SIGINT), ("worker", signal.SIGTERM)]
)
def test_signals_do_not_wait_for_compiled_code(thread, ending, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", STUCK, tmp_path / "results", thread],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        try:
            assert process.stdout.readline().startswith(b"stuck") and any(tmp_path.iterdir())
            process.send_signal(ending)
            assert process.wait(30) in (-ending, 128 + ending)
        finally:
            process.kill()
        assert process.stderr.read() == b""
    assert not any(tmp_path.iterdir())


def test_warm_pair_starts_without_the_compiler():
    expected = run("pair", A, B).stdout_bytes  # fills the cache
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *KILINK[1:], "pair", A, B], capture_output=True
    )
    assert result.stdout == expected
    assert b"scipy.linalg" not in result.stderr and b"astropy" not in result.stderr


def test_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([*KILINK, "batch", ITF], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert result.returncode == -signal.SIGPIPE
    assert all(line.startswith(COMPILING) for line in result.stderr.splitlines())


def test_terminal_gets_a_progress_bar_and_the_pipe_only_results():
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "80"}
    command = [*KILINK, "batch", ITF]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal's output
            while more := os.read(screen, 4096):
                shown += more
        os.close(screen)
        assert process.stdout.read() == run("batch", ITF).stdout_bytes
    assert b"reading" in shown and b" tracklets, " in shown and b"/s" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")  # the cursor is back
