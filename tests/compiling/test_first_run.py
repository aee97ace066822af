"""What a new user waits for, counted in compilations rather than seconds."""

import json
import os
import subprocess
import sys

import pytest

from kilink.cli.main import COMPILING
from tests.cli.invoking import EXAMPLES, ITF, OTHER, A, B, records


def kilink_process(*arguments, **environment):
    command = [sys.executable, "-m", "kilink", *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def leaves(value):
    if isinstance(value, dict | list):
        return [
            leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in leaves(item)
        ]
    return [value]


@pytest.mark.parametrize("second", [B, OTHER])
def test_a_first_pair_compiles_nothing_and_agrees_with_compiled_code(second, tmp_path):
    first_run = kilink_process("pair", A, second, "--format", "jsonl", NUMBA_CACHE_DIR=str(tmp_path))
    assert first_run.stderr == "" and not list(tmp_path.rglob("*.kernel"))
    interpreted = json.loads(first_run.stdout)
    (tmp_path / "pairs.csv").write_text(f"a,b\n{interpreted['a']['name']},{interpreted['b']['name']}\n")
    (compiled,) = records("batch", A, second, "--pairs", tmp_path / "pairs.csv")
    for a, b in zip(leaves(interpreted), leaves(compiled), strict=True):
        assert a == (pytest.approx(b, rel=1e-4, abs=1e-9) if isinstance(b, float) else b)


def test_after_compile_no_command_compiles():
    script = [sys.executable, "-m", "tests.compiling.uncompiled"]
    assert subprocess.check_output(script, cwd=EXAMPLES.parent, text=True).split() == []
    for arguments in (
        ("batch", ITF, "--format", "jsonl"),
        ("batch", ITF, "--format", "csv", "--gcd-method", "roots"),
        ("link", ITF, "--max-gap", "5", "--unbound"),
        ("fit", EXAMPLES.parent / "kilink/cli/sample.obs", "--epoch", "60000"),
        ("link", EXAMPLES / "years.txt", "--max-gap", "2200"),
    ):
        result = kilink_process(*arguments)
        assert result.returncode == 0 and COMPILING not in result.stderr
