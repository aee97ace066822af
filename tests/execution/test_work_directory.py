import json
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from kilink.errors import KilinkError
from kilink.execution import digests, directory
from kilink.execution.opening import open_runner
from tests.execution import runs, toy
from tests.execution.runs import IDENTITY, expected, run

HERE = Path(__file__).parent


def in_subprocess(script, work_dir):
    preamble = f"from tests.execution.runs import *; work_dir = {str(work_dir)!r}\n"
    command = [sys.executable, "-c", preamble + script]
    return subprocess.run(command, cwd=HERE.parents[1], capture_output=True, text=True)


def become_later_release(monkeypatch):
    monkeypatch.setattr(directory, "release", lambda: "9.0")


def test_finished_units_are_not_computed_again(tmp_path):
    starts = range(0, 300, 10)
    assert run(tmp_path, starts, jobs=1) == expected(starts)
    assert len(toy.calls) == 60
    assert run(tmp_path, starts, jobs=3) == expected(starts)
    assert toy.calls == []


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:100],
        lambda content: content[:-70],
        lambda content: bytes(len(content)),
        lambda content: content[:-200] + bytes([content[-200] ^ 1]) + content[-199:],
        lambda content: b"[1]\n" + content,
    ],
)
def test_only_a_damaged_unit_is_redone(tmp_path, damage):
    run(tmp_path)
    path = tmp_path / "units/first/000001.unit"
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert run(tmp_path) == expected()
    assert toy.calls == [10]
    assert path.read_bytes() == whole


def test_a_unit_in_the_wrong_place_is_redone(tmp_path):
    run(tmp_path)
    shutil.copy(tmp_path / "units/first/000000.unit", tmp_path / "units/first/000002.unit")
    assert run(tmp_path) == expected()
    assert toy.calls == [20]


def test_an_input_that_the_identity_omits_is_not_missed(tmp_path):
    run(tmp_path)
    assert run(tmp_path, (0, 11, 20, 30)) == expected((0, 11, 20, 30))
    assert toy.calls == [11, 155]


def test_later_stages_follow_a_unit_that_comes_out_differently(tmp_path):
    run(tmp_path)
    (tmp_path / "units/first/000001.unit").unlink()
    assert run(tmp_path, (0, 11, 20, 30)) == expected((0, 11, 20, 30))
    assert toy.calls == [11, 155]


@pytest.mark.parametrize("content", [b"", b'{"format": 1, "ident', b"\xff\x00", b"[]"])
def test_damaged_manifest_is_rebuilt_only_for_the_same_run(tmp_path, content):
    run(tmp_path)
    (tmp_path / "kilink-work.json").write_bytes(content)
    with pytest.raises(KilinkError, match="other input or options"):
        run(tmp_path, identity=IDENTITY | {"--max-gap": 5.0})
    assert run(tmp_path) == expected()
    assert toy.calls == []


def test_sigkill_loses_only_the_unit_at_hand(tmp_path):
    script = """
with open_runner(1, work_dir, identity=IDENTITY) as runner:
    list(runner.map("first", toy.powers, [*units([0, 10]), lambda: os.kill(os.getpid(), signal.SIGKILL)]))
"""
    assert in_subprocess(script, tmp_path).returncode == -signal.SIGKILL
    (tmp_path / "units/first/000009.unit.partial").write_bytes(b"half")
    assert run(tmp_path) == expected()
    assert sorted(toy.calls) == [20, 30, 45, 145, 245, 345]
    assert not list(tmp_path.rglob("*.partial"))


def test_full_disk_is_explained_and_keeps_finished_units(tmp_path):
    script = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
with open_runner(1, work_dir, identity=IDENTITY) as runner:
    list(runner.map("first", toy.powers, [*units([0]), partial(cut, 10, 1000)]))
"""
    assert "KilinkError: cannot write in the work directory" in in_subprocess(script, tmp_path).stderr
    assert [path.name for path in (tmp_path / "units/first").iterdir()] == ["000000.unit"]
    assert run(tmp_path) == expected()
    assert 0 not in toy.calls


def test_second_run_is_locked_out(tmp_path):
    with open_runner(1, tmp_path, identity=IDENTITY):
        assert "is in use by another run" in in_subprocess("run(work_dir)", tmp_path).stderr
    assert run(tmp_path) == expected()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"input": "1" * 64}, "the input is different"),
        ({"--max-gap": 5.0}, "--max-gap was 30.0 and is now 5.0"),
        ({"--sigma": "0.3"}, '--sigma was not given and is now "0.3"'),
    ],
)
def test_another_run_is_refused_with_the_reason(tmp_path, change, reason):
    run(tmp_path)
    with pytest.raises(KilinkError, match=reason):
        run(tmp_path, identity=IDENTITY | change)


def test_unsuitable_places_are_refused_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(KilinkError, match="not a kilink work directory"):
        run(tmp_path)
    with pytest.raises(KilinkError, match="it is a file"):
        run(tmp_path / "thesis.tex")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_newer_format_is_refused(tmp_path):
    (tmp_path / "kilink-work.json").write_text(json.dumps({"format": directory.FORMAT + 1}))
    with pytest.raises(KilinkError, match="upgrade kilink"):
        run(tmp_path)


def test_stage_names_are_safe_and_may_repeat(tmp_path):
    for _ in range(2):
        toy.calls.clear()
        with open_runner(1, tmp_path / "work", identity=IDENTITY) as runner:
            stages = enumerate(["..", "a/b", "a/b", None])
            totals = [r["total"] for k, name in stages for r in runner.map(name, toy.powers, runs.units([k]))]
        assert totals == [45, 55, 65, 75]
    assert toy.calls == [3]
    assert len(list(tmp_path.glob("work/units/*/*.unit"))) == 3


def test_later_release_redoes_only_units_it_divides_differently(tmp_path, monkeypatch):
    run(tmp_path)
    become_later_release(monkeypatch)
    starts, identity = (0, 10, 25, 30), IDENTITY | {"--new-option": True}
    assert run(tmp_path, starts, identity) == expected(starts)
    assert toy.calls == [25, 295]
    run(tmp_path, starts, identity)
    assert toy.calls == []


def test_a_later_release_may_change_a_default(tmp_path, monkeypatch):
    run(tmp_path)
    become_later_release(monkeypatch)
    identity = IDENTITY | {"--max-gap": 5.0}
    with pytest.raises(KilinkError, match="max-gap was"):
        run(tmp_path, identity=identity)
    with open_runner(1, tmp_path, identity=identity, defaults=["--max-gap"]):
        pass
    assert run(tmp_path, identity=identity) == expected()


def test_changed_task_is_redone(tmp_path):
    for number in (-1, -2):
        toy.calls.clear()
        with open_runner(1, tmp_path, identity=IDENTITY) as runner:
            list(runner.map("first", partial(runs.die_at, number, None), runs.units([0])))
        assert toy.calls == [0]


def test_task_digest_follows_imports(monkeypatch):
    source, before = digests.source_of, digests.task_digest(runs.echo)
    for name, matters in (("errors.py", True), ("kepler.py", False)):
        monkeypatch.setattr(digests, "source_of", lambda path, n=name: source(path) + b"#" * (path.name == n))
        assert (digests.task_digest(runs.echo) != before) == matters


def test_directory_of_format_1_still_opens(tmp_path):
    """Never regenerate the fixture: it stands for the directories that users have."""
    work_dir = shutil.copytree(HERE / "work-dir-format-1", tmp_path / "work")
    assert run(work_dir) == expected()
    assert toy.calls == []
