"""Data on a pipe."""

import os
import subprocess
import sys

import pytest
from helpers import PPM, SPEC, survey, write_spec

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reopen a file without a name")


def test_a_killed_run_leaves_no_copy(tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    command = [*PPM, "analyze", write_spec(tmp_path, SPEC), "--data", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | {"TMPDIR": str(temporary)}) as run:
        run.stdin.write(b"x,y\n" * 500_000)  # more than a pipe holds, so most of it has been saved
        run.stdin.flush()
        run.kill()
    assert not list(temporary.iterdir())


def test_a_binary_file_on_a_named_pipe_is_read_in_the_readers_process(tmp_path):
    survey().to_stata(tmp_path / "data.dta", write_index=False)
    os.mkfifo(pipe := tmp_path / "pipe")
    command = [*PPM, "check", write_spec(tmp_path, SPEC), "--data", pipe]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as run:
        pipe.write_bytes((tmp_path / "data.dta").read_bytes())
        assert "400" in run.stdout.read()
    assert run.returncode == 0
