import math
import types
import typing

import pytest

import kilink
from tests.cli.invoking import ITF, OTHER, A, B, records


def conforms(value, kind):
    """Whether a value has exactly the shape that its annotation promises."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if typing.is_typeddict(kind):
        fields = typing.get_type_hints(kind)
        has_keys = isinstance(value, dict) and kind.__required_keys__ <= value.keys() <= fields.keys()
        return has_keys and all(conforms(item, fields[key]) for key, item in value.items())
    if origin in (typing.Union, types.UnionType):
        return any(conforms(value, option) for option in arguments)
    if origin is typing.Literal:
        return value in arguments
    if origin in (list, dict):
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, origin) and all(conforms(item, arguments[-1]) for item in items)
    return type(value) is kind and (kind is not float or math.isfinite(value))


def test_pair_is_the_command():
    pairs = kilink.pair(A, str(B), all_systems=True)
    assert pairs == records("pair", A, B, "--systems", "all")
    assert conforms(pairs, list[kilink.PairRecord]) and len(pairs[0]["systems"]) == 3


def test_batch_is_the_command():
    pairs = list(kilink.batch(ITF, kilink.Settings(max_gap_days=8), jobs=1))
    assert pairs == records("batch", ITF, "--max-gap", 8, "--jobs", 3)
    assert len(pairs) > 10 and conforms(pairs, list[kilink.PairRecord])


def test_link_is_the_command_and_reports_progress():
    class Stages(kilink.Progress):
        def begin(self, stage, total, unit):
            stages.append(stage)

    stages = []
    tracklets, report = kilink.read(ITF)
    links = list(kilink.link(tracklets, residuals=True, progress=Stages()))
    assert links == records("link", ITF, "--residuals")
    assert len(links) > 10 and conforms(links, list[kilink.LinkRecord])
    assert stages and report.tracklets == len(tracklets)


def test_listed_pairs_take_names_or_records():
    (known,) = kilink.pair(A, B)
    pairs = list(kilink.batch([A, B, OTHER], pairs=[(known["a"], known["b"]), ("simA", "simC")]))
    assert [pair["verdict"] for pair in pairs] == ["accept", "reject"]
    assert list(kilink.batch(A, pairs=[])) == []
    with pytest.raises(kilink.KilinkError, match=r"pairs\[0\]: no tracklet .* 'simZ'"):
        kilink.batch(A, pairs=[("simA", "simZ")])


def test_skipped_lines_are_not_silent(tmp_path):
    (tmp_path / "torn.obs").write_text(A.read_text() + B.read_text()[:-30] + "\n")
    with pytest.warns(UserWarning, match="skipped 1 line"):
        kilink.batch(tmp_path / "torn.obs")


@pytest.mark.parametrize(
    "choice",
    [
        {"max_gap_days": math.nan},
        {"max_chance": -1},
        {"decide": "p18"},
        {"epsilon": 0.0},
        {"gcd_method": "x"},
    ],
)
def test_bad_settings_fail_at_the_call(choice):
    with pytest.raises(kilink.KilinkError):
        kilink.link(A, kilink.Settings(**choice))


def test_public_names():
    assert all(getattr(kilink, name).__doc__ for name in kilink.__all__)
    assert not hasattr(kilink, "pair_blocks")
