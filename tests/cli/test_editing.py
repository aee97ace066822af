"""Editing a link with `fit --together`, and names that are not what they seem."""

import json

import pytest

import kilink
from tests.cli.invoking import ITF, OTHER, A, B, error_of, observation_lines, records, run

SUBMISSION = ("--format", "identifications", "--submitter", "A. Name", "--email", "name@example.org")


@pytest.fixture(scope="module")
def links():
    return records("link", ITF)


def names_of(link):
    return [tracklet["name"] for tracklet in link["tracklets"]]


def test_a_link_fitted_together_is_written_as_the_search_wrote_it(links, tmp_path):
    link = links[8]
    formats = ("obs80", "ades-psv", "ades-xml", "identifications", "html")
    (saved := tmp_path / "saved").write_text(json.dumps(link))
    together = ("--together", f"{link['id']}={','.join(reversed(names_of(link)))}")
    for command in (("fit", ITF, *together), ("report", saved, "--input", ITF)):
        also = [word for name in formats for word in ("--also", name, tmp_path / f"{command[0]}.{name}")]
        assert ", ".join(names_of(link)) in run(*command, *also, *SUBMISSION[2:]).stdout
    for name in formats[:3]:
        assert (tmp_path / f"fit.{name}").read_text() == (tmp_path / f"report.{name}").read_text()
    ours, theirs = (
        json.loads((tmp_path / f"{command}.identifications").read_text())["links"]["link_9"]
        for command in ("fit", "report")
    )
    assert ours["trksubs"] == theirs["trksubs"]
    assert ours["orbit"]["inclination"] == pytest.approx(theirs["orbit"]["inclination"], abs=0.05)


def test_groups_keep_their_order_and_never_take_a_kept_id(links):
    groups = [names_of(links[9])[1:], "L000001=" + ",".join(names_of(links[2])), names_of(links[9])]
    with pytest.warns(Warning, match="4 tracklets in more than one group"):
        fits = list(kilink.fit(ITF, together=groups))
    assert [(fit["id"], fit["name"]) for fit in fits] == [(f"L00000{k}",) * 2 for k in (2, 1, 3)]
    assert list(map(names_of, fits)) == [groups[0], names_of(links[2]), groups[2]]


def test_the_rest_of_the_file_still_counts_for_near_duplicates(links):
    names, lines = names_of(links[8]), observation_lines(ITF)
    copy = [line.replace(names[0], "copy   ") for line in lines if names[0] in line]
    (fit,) = records("fit", "-", "--together", ",".join(names), stdin="\n".join(lines + copy))
    assert fit["mpc_rules"]["missed"] == ["near_duplicates"]


def test_a_group_that_fits_badly_is_not_submitted(links):
    names, lines = names_of(links[1]), observation_lines(ITF)
    moved = [
        f"{line[:48]}{int(line[48:50]) - 3:02}{line[50:]}" if names[1] in line else line for line in lines
    ]
    result = run("fit", "-", "--together", ",".join(names), *SUBMISSION, stdin="\n".join(moved))
    assert json.loads(result.stdout)["links"] == {} and "poor_fit" in result.stderr


def test_a_station_or_a_date_chooses_among_namesakes(tmp_path):
    (path := tmp_path / "in.obs").write_text(
        A.read_text().replace("simA", "simC") + B.read_text() + OTHER.read_text()
    )
    for label in ("simC@f52", "simC@2024-04-16", "simC@F52@2024-04-16"):
        (fit,) = records("fit", path, "--together", f"{label}, simB")
        assert names_of(fit) == ["simC", "simB"] and fit["rms_arcsec"] < 0.1
    assert "several tracklets go by simC" in run("fit", path, "--together", "simC").stderr
    for groups, cause in (
        (["simC@G96"], "it has simC@F52@2024-04-16, simC@F51@2024-05-26"),
        (["simB,simD"], "no tracklet in the input is named simD"),
        (["simB,"], "names between its commas"),
        (["L000002=simB", "L000002=simC"], "the id L000002 to two groups"),
    ):
        assert cause in error_of("fit", path, *(f"--together={group}" for group in groups))


def test_renamed_records_keep_their_ids_and_are_never_submitted(links, tmp_path):
    lines = run("link", ITF, "--format", "obs80").stdout.splitlines(keepends=True)
    (edited := tmp_path / "edited.obs").write_text("".join([line for line in lines if "L000009" in line][4:]))
    run("fit", edited, "--format", "jsonl", "-o", saved := tmp_path / "saved")
    fit = json.loads(saved.read_text())
    assert fit["id"] == "L000009" and fit["mpc_rules"] == {"met": False, "missed": ["renamed"]}
    for command in (("report", saved, "--input", edited), ("fit", edited), ("link", edited)):
        result = run(*command, *SUBMISSION, "--all")
        assert json.loads(result.stdout)["links"] == {} and "fit --together" in result.stderr


def test_one_name_for_two_orbits_gets_a_warning(links, tmp_path):
    (first := tmp_path / "first").write_text(json.dumps(links[0]) + "\n" + json.dumps(links[1]))
    (second := tmp_path / "second").write_text(json.dumps(links[2] | {"id": "L000001"}))
    warned = run("identify", ITF, "--orbits", first, "--orbits", second).stderr
    assert f"{first} and {second} give 1 name to different orbits" in warned and ": L000001\n" in warned
    assert "different orbits" not in run("identify", ITF, "--orbits", first, "--orbits", first).stderr
