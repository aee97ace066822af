import gzip
import json

import numpy as np
import pytest

import kilink
from kilink.cli.main import cli
from tests.cli.invoking import EXAMPLES, ITF, A, error_of, observation_lines, records, run

SUBMITTER = ("--submitter", "A. Name", "--email", "name@example.org")
FORMATS = next(option for option in cli.get_command(None, "link").params if option.name == "format_name")
LATER_ORBIT_FIELDS = ("q_au", "perihelion_mjd_tdb", "recoil", "state", "state_covariance")


def save(path, links):
    path.write_text("".join(f"{json.dumps(link)}\n" for link in links))
    return path


def without_residuals(links):
    return [{key: value for key, value in link.items() if key != "residuals"} for link in links]


def residuals_of(links):
    keys = ("east_arcsec", "north_arcsec", "used")
    return np.array([[row[key] for key in keys] for link in links for row in link["residuals"]], float)


@pytest.fixture(scope="module")
def links():
    return records("link", ITF, "--residuals")


@pytest.fixture
def saved(links, tmp_path):
    return save(tmp_path / "links.jsonl", without_residuals(links))


def test_every_format_is_the_same_as_from_the_search(links, tmp_path):
    saved = save(tmp_path / "links.jsonl", links)
    limit = sorted(link["chance"] for link in links)[-3]
    for command in (("link", ITF), ("report", saved, "--input", ITF)):
        (folder := tmp_path / command[0]).mkdir()
        also = [word for name in FORMATS.type.choices for word in ("--also", name, folder / name)]
        assert "hidden by --max-chance" in run(*command, *also, *SUBMITTER, "--max-chance", limit).stderr
    for name in set(FORMATS.type.choices) - {"html"}:  # the page tells of its own run
        assert (tmp_path / "report" / name).read_bytes() == (tmp_path / "link" / name).read_bytes() != b""
    assert records("report", saved, "--input", ITF, "--residuals") == links


def test_residuals_and_outliers_are_recovered_from_the_orbit(links, tmp_path):
    lines = observation_lines(ITF)
    name = max(links, key=lambda link: link["dof"])["tracklets"][1]["name"]
    k = next(k for k, line in enumerate(lines) if name in line)
    lines[k] = f"{lines[k][:51]}{(int(lines[k][51:53]) + 4) % 60:02}{lines[k][53:]}"
    (spoilt := tmp_path / "spoilt.obs").write_text("\n".join(lines))
    for source, options in ((spoilt, ()), (EXAMPLES / "years.txt", ("--max-gap", 2200))):
        found = records("link", source, "--residuals", *options)
        again = list(
            kilink.report(save(tmp_path / "saved", without_residuals(found)), source, residuals=True)
        )
        assert residuals_of(again) == pytest.approx(residuals_of(found), abs=0.005)
        assert source != spoilt or not residuals_of(found)[:, 2].all()


def test_links_of_the_first_release_are_completed(links, tmp_path):
    old = json.loads(json.dumps(without_residuals(links)))
    for link in old:
        del link["same_object_as"]
        for key in LATER_ORBIT_FIELDS:
            del link["orbit"][key]
            link["orbit"]["sigma"].pop(key, None)
    again = records("report", save(tmp_path / "old", old), "--input", ITF, "--residuals")
    assert residuals_of(again) == pytest.approx(residuals_of(links), abs=0.02)
    for link, original in zip(again, links, strict=True):
        for key in ("q_au", "perihelion_mjd_tdb", "state"):
            assert link["orbit"][key] == pytest.approx(original["orbit"][key], rel=1e-8)
        assert link["orbit"]["sigma"] == pytest.approx(original["orbit"]["sigma"], rel=0.01)


def test_fitted_orbits_keep_their_names_at_any_epoch(tmp_path):
    run("link", ITF, "--format", "obs80", "-o", named := tmp_path / "named.obs")
    saved = save(tmp_path / "saved", records("fit", named, "--epoch", 61000))
    again = run("report", saved, "--input", named, "--format", "csv")
    assert again.stdout == run("fit", named, "--epoch", 61000, "--format", "csv").stdout
    assert "warning" not in again.stderr


def test_tracks_that_share_a_name_and_times_are_told_apart(links, tmp_path):
    ends = {}
    for link in links:
        first = link["tracklets"][0]
        ends.setdefault((first["station"], round(first["mjd_utc"])), []).append(first["name"])
    ours, *_ = max(ends.values(), key=len)
    own = [line for line in observation_lines(ITF) if ours in line]
    twins = [f"{line[:45]}{int(line[45:47]) + 1:02}{line[47:]}" for line in own]
    for lines in (twins + observation_lines(ITF), observation_lines(ITF) + twins):
        (source := tmp_path / "twins.obs").write_text("\n".join(lines))
        saved = save(tmp_path / "saved", without_residuals(links))
        written = run("report", saved, "--input", source, "--format", "obs80").stdout
        assert all(line[12:] in written for line in own) and not any(line[12:] in written for line in twins)


def test_chosen_links_from_a_pipe_and_several_inputs(links, saved, tmp_path):
    lines = observation_lines(ITF)
    cut = next(k for k in range(200, len(lines)) if lines[k][:12] != lines[k - 1][:12])
    (first := tmp_path / "1.obs").write_text("\n".join(lines[:cut]))
    (second := tmp_path / "2.obs").write_text("\n".join(lines[cut:]))
    (only := tmp_path / "only").write_text("# kept\nL000004 looks fine\n\nL000002\n")
    options = ("--only", only, "--plot", tmp_path / "link.svg", "--plot-link", "L000004")
    chosen = records(
        "report", "-", "--input", first, second, *options, stdin=gzip.compress(saved.read_bytes())
    )
    assert chosen == without_residuals([links[1], links[3]])
    assert "L000004" in (tmp_path / "link.svg").read_text()
    only.write_text("L000002\nsecond\n")
    assert f"{only}:2: second is not a link's id" in error_of("report", saved, "--input", ITF, "--only", only)
    with pytest.raises(kilink.KilinkError, match="do not include L000999"):
        list(kilink.report(saved, ITF, ids=["L000999"]))


def test_unusable_lines_are_named(links, tmp_path):
    first, second, third, fourth = json.loads(json.dumps(links[:4]))
    second["tracklets"][1]["name"] = "stranger"
    third["orbit"]["state"] = [1.0, 2.0]
    fourth["orbit"]["state"][2] += 0.01
    saved = save(tmp_path / "saved", [first, second, third, first, fourth, [1]])
    result = run("report", saved, "--input", ITF)
    assert [line[:7] for line in result.stdout.splitlines()[1:]] == ["L000001", "L000004"]
    for words in (":2: stranger", ":3: {", ":4: L000001", ":6: [1]", "same id", "may have changed: L000004"):
        assert words in result.stderr
    strict = error_of("report", saved, "--input", ITF, "--strict", "-o", tmp_path / "out")
    assert f"{saved}:2: a tracklet of the link is not in the input" in strict


def test_wrong_files_are_refused(saved, tmp_path):
    assert "not in the input" in error_of("report", saved, "--input", A)
    assert "holds no usable link" in error_of("report", ITF, "--input", ITF)
    assert "also an input" in error_of("report", saved, "--input", ITF, "-o", saved)
    assert "standard input" in error_of("report", "-", "--input", "-")
    assert "0 links" in run("report", save(tmp_path / "none", []), "--input", ITF).stderr
